import type { InputFieldMap } from '@pothos/core'
import type { WriteOptions } from '../../src/core/definition/service.js'
import { ANY_KEY } from '../../src/core/request/scopes.js'
import { untyped } from '../builder.js'
import type { EntityTypes } from './entity-types.js'
import { type NamedResource, rankOf, spellingsOf } from './resource-names.js'
import { type Namespace, type NamespaceRef, queryType } from './resource-queries.js'

const writeOptions = ({ ifVersion }: Record<string, unknown>): WriteOptions => ({
  ifVersion: typeof ifVersion === 'number' ? ifVersion : undefined,
})

function mutationType(
  entityTypes: EntityTypes,
  { entity, names, operations }: NamedResource,
  typeName: string,
): NamespaceRef {
  const { builder } = entityTypes.types
  const { name, model } = entity
  const input = (operation: 'create' | 'update'): InputFieldMap => {
    const inputName = names[operation]
    const type = inputName && entityTypes.types.inputObject(inputName, model[operation].client, name)
    return type ? builder.args((t) => ({ input: t.field({ type, required: true }) })) : {}
  }
  const target = (): InputFieldMap =>
    builder.args((t) => ({ id: t.id({ required: true }), ifVersion: t.int() }))
  const fields = {
    create: {
      args: input('create'),
      resolve: untyped<Namespace>(({ service }, args, { ctx }) => service.create(ctx, args.input ?? {})),
    },
    update: {
      args: { ...target(), ...input('update') },
      resolve: untyped<Namespace>(({ service }, args, { ctx }) =>
        service.update(ctx, String(args.id), args.input ?? {}, writeOptions(args)),
      ),
    },
    delete: {
      args: target(),
      resolve: untyped<Namespace>(({ service }, args, { ctx }) =>
        service.delete(ctx, String(args.id), writeOptions(args)),
      ),
    },
  }
  const type = entityTypes.types.entity(entity)
  return builder.objectRef<Namespace>(typeName).implement({
    description: 'Its fields run one after another, in the order written.',
    extensions: { duet: { serial: true } },
    fields: (t) =>
      Object.fromEntries(
        operations.map((operation) => [
          operation + name,
          t.field({ ...fields[operation], type, nullable: true }),
        ]),
      ),
  })
}

/** Adds a query and a mutation namespace for each of the entity's services. */
export function addResourceFields(entityTypes: EntityTypes, resource: NamedResource): void {
  const { entity, names, variants } = resource
  const types = {
    Query: queryType(entityTypes, resource),
    Mutation: names.mutation ? mutationType(entityTypes, resource, names.mutation) : undefined,
  }
  for (const { suffix, service } of variants) {
    // A namespace cannot fail and holds nothing. The service checks the caller in each field below it.
    const namespace = {
      extensions: { duet: { access: 'public', scope: ANY_KEY, namespace: true } },
      resolve: (): Namespace => ({ service }),
    } as const
    for (const root of ['Query', 'Mutation'] as const) {
      const type = types[root]
      if (!type) continue
      for (const { name, deprecationReason } of spellingsOf(entity.model.plural, suffix)) {
        entityTypes.fields.add(root, name, {
          rank: rankOf(resource, deprecationReason),
          origin: `the plural of ${entity.name}`,
          build: (t) => t.field({ ...namespace, type, deprecationReason }),
        })
      }
    }
  }
}
