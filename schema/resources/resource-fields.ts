import type { InputFieldMap } from '@pothos/core'
import { isObject, pickBy } from '../../src/core/helpers/objects.js'
import type { ListQuery, Page, Service, WriteOptions } from '../../src/services/entities/service.js'
import { property, type Types, untyped } from '../type-map.js'
import { type EntityTypes, pageArguments, toListQuery } from './entity-types.js'
import { type NamedResource, rankOf, spellingsOf } from './resource-names.js'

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

function queryType(entityTypes: EntityTypes, { entity, names }: NamedResource): NamespaceRef {
  const { builder } = entityTypes.types
  const { filter, fields, cache } = entity.model
  const type = entityTypes.types.entity(entity)
  const filterType = names.filter
    ? entityTypes.types.inputObject(names.filter, filter, entity.name)
    : undefined
  const args = {
    ...pageArguments(builder),
    ...(filterType && builder.args((t) => ({ filter: t.field({ type: filterType }) }))),
  }
  // Clients send null for a filter that is not set. It means "no value" only where a record can have none.
  const applies = (value: unknown, name: string): boolean =>
    value !== null || !fields[name] || fields[name].nullable || fields[name].optional
  const query = (values: Record<string, unknown>): ListQuery =>
    toListQuery(values, isObject(values.filter) ? pickBy(values.filter, applies) : undefined)

  const edge = builder.objectRef<object>(names.edge).implement({
    fields: (t) => ({ cursor: t.id(property('cursor')), node: t.field({ ...property('node'), type }) }),
  })
  const connection = builder.objectRef<object>(names.connection).implement({
    extensions: { duet: { cache } },
    fields: (t) => ({
      edges: t.field({ ...property('edges'), type: [edge] }),
      nodes: t.field({ ...property('nodes'), type: [type] }),
      pageInfo: t.field({ ...property('pageInfo'), type: entityTypes.pageInfo }),
    }),
  })
  return builder.objectRef<Namespace>(names.query).implement({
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
      extensions: { duet: { access: 'public', namespace: true } },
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
