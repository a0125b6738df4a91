import type { Types } from '../builder.js'
import type { EntityTypes } from './entity-types.js'
import { fieldOf, type Namespace, type Operation, readsOf, UNGUARDED, writesOf } from './operations.js'
import { type NamedResource, rankOf, spellingsOf } from './resource-names.js'

/** Adds a query and a mutation namespace for each of the entity's services. */
export function addNamespaces(entityTypes: EntityTypes, resource: NamedResource): void {
  const { entity, names, operations, variants } = resource
  const { builder } = entityTypes.types
  const fill = (type: PothosSchemaTypes.ObjectRef<Types, Namespace>, fields: [string, Operation][]): void =>
    builder.objectFields(type, (t) =>
      Object.fromEntries(
        fields.map(([name, operation]) => [name, t.field(fieldOf(operation, ({ service }) => service))]),
      ),
    )

  const query = builder.objectRef<Namespace>(names.query).implement({})
  entityTypes.lastOfAll.push(() => fill(query, Object.entries(readsOf(entityTypes, entity))))
  const mutation =
    names.mutation === undefined
      ? undefined
      : builder.objectRef<Namespace>(names.mutation).implement({
          description: 'Its fields run one after another, in the order written.',
          extensions: { duet: { serial: true } },
        })
  if (mutation) {
    const writes = writesOf(entityTypes, resource)
    fill(
      mutation,
      operations.map((operation) => [operation + entity.name, writes[operation]]),
    )
  }

  entityTypes.namespaces.set(entity.name, { Query: query, Mutation: mutation })

  for (const { suffix, service } of variants) {
    // A namespace cannot fail and holds nothing.
    const namespace = {
      extensions: { duet: { ...UNGUARDED, namespace: true } },
      resolve: (): Namespace => ({ service }),
    }
    for (const [root, type] of [
      ['Query', query],
      ['Mutation', mutation],
    ] as const) {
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
