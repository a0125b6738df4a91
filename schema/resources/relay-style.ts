import type { Entity, Row } from '../../src/core/definition/entity.js'
import { camelCase } from '../../src/core/definition/names.js'
import { isAnyPublic } from '../../src/core/definition/via.js'
import { ifFound, orThrow } from '../../src/core/errors/results.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { requireScope } from '../../src/core/request/scopes.js'
import type { Registry } from '../../src/services/entities/registry.js'
import { type InterfaceOf, type Output, property, untyped } from '../builder.js'
import type { Root } from '../generated-fields.js'
import type { TypeMap } from '../type-map.js'
import type { EntityTypes } from './entity-types.js'
import { fieldOf, type Operation, readsOf, UNGUARDED, writesOf } from './operations.js'
import { typeNames } from './record-types.js'
import { type NamedResource, rankOf } from './resource-names.js'

/** Puts each operation at the root, as in `ticket`, `tickets` and `createTicket`. */
export function addRootFields(entityTypes: EntityTypes, resource: NamedResource): void {
  const { entity, operations, variants } = resource
  const add = (root: Root, name: string, operation: Operation, rank = rankOf(resource)): void => {
    for (const { suffix, service } of variants) {
      entityTypes.fields.add(root, name + suffix, {
        rank,
        isBuiltIn: resource.isBuiltIn,
        origin: `an operation of ${entity.name}`,
        build: (t) => t.field(fieldOf(operation, () => service, UNGUARDED)),
      })
    }
  }
  const writes = writesOf(entityTypes, resource)
  for (const operation of operations) add('Mutation', operation + entity.name, writes[operation])

  entityTypes.lastOfAll.push(() => {
    const { get, page, counts, stats } = readsOf(entityTypes, entity)
    const [one, many] = [camelCase(entity.name), camelCase(entity.model.plural)]
    add('Query', one, get)
    add('Query', many === one ? `all${entity.model.plural}` : many, page)
    if (counts) add('Query', `${one}Counts`, counts)
    // It came later than the others, so it gives way to any of theirs.
    add('Query', `${one}Stats`, stats, 'formerName')
  })
}

export const nodeInterface = ({ builder, names }: TypeMap): InterfaceOf<object> =>
  builder.interfaceRef<object>(names.claim('Node', 'DuetNode')).implement({
    fields: (t) => ({ id: t.id(property('id')) }),
    resolveType: (record) => typeNames.get(record),
  })

/** Ids are unique across entities, so they serve as they are. */
export function addNodeField(
  { fields, types }: EntityTypes,
  type: Output,
  registry: Registry,
  entities: Entity[],
): void {
  const isOpen = entities.some(isAnyPublic)
  const find = async (ctx: Ctx, id: string): Promise<Row | null> => {
    // Asked first, so that a stranger learns nothing of the id, and a client whose session has ended is told so.
    if (ctx.identity.hasToken === true || !isOpen) orThrow(ctx.user)
    const entity = await registry.entityOf(ctx, entities, id)
    if (!entity || (!isAnyPublic(entity) && ctx.user.isErr())) return null
    const record = ifFound(await registry.service(entity).get(ctx.withoutScopes(), id))
    if (!record) return null
    requireScope(ctx, entity.model.scopes.read)
    typeNames.set(record, entity.name)
    return record
  }
  fields.add('Query', 'node', {
    rank: 'builtIn',
    origin: 'node',
    build: (t) =>
      t.field({
        type,
        nullable: true,
        description: 'Any record that the caller may read, or null.',
        args: types.builder.args((arg) => ({ id: arg.id({ required: true }) })),
        extensions: { duet: UNGUARDED },
        resolve: untyped((_root, { id }, { ctx }) => find(ctx, String(id))),
      }),
  })
}
