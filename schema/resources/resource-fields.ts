import type { InputFieldMap, InputType } from '@pothos/core'
import type { Entity } from '../../src/core/definition/entity.js'
import { isObject, pickBy } from '../../src/core/helpers/objects.js'
import { fieldsOf, type Shape } from '../../src/core/definition/shape.js'
import type { ListQuery, Page, Service, WriteOptions } from '../../src/services/entities/service.js'
import { type EntityTypes, pageArguments, toListQuery } from './entity-types.js'
import { property, type Types, untyped } from '../type-map.js'

export type WriteOperation = 'create' | 'update' | 'delete'

/** The value of a namespace field. The twin shares its entity's types and differs only in this. */
interface Namespace {
  service: Service
}

type NamespaceRef = PothosSchemaTypes.ObjectRef<Types, Namespace>

const writeOptions = ({ ifVersion }: Record<string, unknown>): WriteOptions => ({
  ifVersion: typeof ifVersion === 'number' ? ifVersion : undefined,
})

const toConnection = ({ items, next }: Page<{ id: string }>): object => ({
  nodes: items,
  edges: items.map((node) => ({ node, cursor: node.id })),
  pageInfo: {
    hasNextPage: next !== undefined,
    hasPreviousPage: false,
    startCursor: items[0]?.id,
    endCursor: items.at(-1)?.id,
  },
})

/** GraphQL has no input object without fields, so then there is no argument either. */
function inputArgument(
  { types }: EntityTypes,
  entity: Entity,
  name: string,
  shape: Shape,
): InputType<Types> | undefined {
  return Object.keys(fieldsOf(shape)).length > 0 ? types.inputObject(name, shape, entity.name) : undefined
}

function queryType(entityTypes: EntityTypes, entity: Entity): NamespaceRef {
  const { builder } = entityTypes.types
  const { plural, filter, fields, cache } = entity.model
  const type = entityTypes.types.entity(entity)
  const filterType = inputArgument(entityTypes, entity, `${entity.name}Filter`, filter)
  const args = {
    ...pageArguments(builder),
    ...(filterType && builder.args((t) => ({ filter: t.field({ type: filterType }) }))),
  }
  // Clients send null for a filter that is not set. It means "no value" only where a record can have none.
  const applies = (value: unknown, name: string): boolean =>
    value !== null || !fields[name] || fields[name].nullable || fields[name].optional
  const query = (values: Record<string, unknown>): ListQuery =>
    toListQuery(values, isObject(values.filter) ? pickBy(values.filter, applies) : undefined)

  const edge = builder.objectRef<object>(`${entity.name}Edge`).implement({
    fields: (t) => ({ cursor: t.id(property('cursor')), node: t.field({ ...property('node'), type }) }),
  })
  const connection = builder.objectRef<object>(`${entity.name}Connection`).implement({
    extensions: { duet: { cache } },
    fields: (t) => ({
      edges: t.field({ ...property('edges'), type: [edge] }),
      nodes: t.field({ ...property('nodes'), type: [type] }),
      pageInfo: t.field({ ...property('pageInfo'), type: entityTypes.pageInfo }),
    }),
  })
  return builder.objectRef<Namespace>(`${plural}Query`).implement({
    fields: (t) => ({
      list: t.field({
        type: [type],
        nullable: true,
        args,
        resolve: untyped<Namespace>(({ service }, values, { ctx }) =>
          service.list(ctx, query(values)).map(({ items }) => items),
        ),
      }),
      page: t.field({
        type: connection,
        nullable: true,
        args,
        resolve: untyped<Namespace>(({ service }, values, { ctx }) =>
          service.list(ctx, query(values)).map(toConnection),
        ),
      }),
      get: t.field({
        type,
        nullable: true,
        args: { id: t.arg.id({ required: true }) },
        resolve: untyped<Namespace>(({ service }, { id }, { ctx }) => service.get(ctx, String(id))),
      }),
    }),
  })
}

function mutationType(entityTypes: EntityTypes, entity: Entity, operations: WriteOperation[]): NamespaceRef {
  const { builder } = entityTypes.types
  const { name, model } = entity
  const input = (operation: 'create' | 'update', typeName: string): InputFieldMap => {
    const type =
      operations.includes(operation) && inputArgument(entityTypes, entity, typeName, model[operation].client)
    return type ? builder.args((t) => ({ input: t.field({ type, required: true }) })) : {}
  }
  const target = (): InputFieldMap =>
    builder.args((t) => ({ id: t.id({ required: true }), ifVersion: t.int() }))
  const fields = {
    create: {
      args: input('create', `Create${name}Input`),
      resolve: untyped<Namespace>(({ service }, args, { ctx }) => service.create(ctx, args.input ?? {})),
    },
    update: {
      args: { ...target(), ...input('update', `Update${name}Input`) },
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
  return builder.objectRef<Namespace>(`${model.plural}Mutation`).implement({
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

/** Adds an entity's types, and a query and a mutation namespace for each of the services. */
export function addResourceFields(
  entityTypes: EntityTypes,
  entity: Entity,
  services: Record<string, Service>,
  operations: WriteOperation[],
): void {
  const { builder } = entityTypes.types
  entityTypes.add(entity)
  const queries = queryType(entityTypes, entity)
  const mutations = operations.length > 0 ? mutationType(entityTypes, entity, operations) : undefined
  for (const [name, service] of Object.entries(services)) {
    // A namespace cannot fail and holds nothing. The service checks the caller in each field below it.
    const namespace = {
      extensions: { duet: { access: 'public', namespace: true } },
      resolve: (): Namespace => ({ service }),
    } as const
    builder.queryField(name, (t) => t.field({ ...namespace, type: queries }))
    if (mutations) builder.mutationField(name, (t) => t.field({ ...namespace, type: mutations }))
  }
}
