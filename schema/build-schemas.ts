import { type GraphQLSchema, validateSchema } from 'graphql'
import type { Schemas } from '../plugins/graphql/executor.js'
import { rootMessage, StartError } from '../src/core/errors/start-error.js'
import { watchEntity } from '../src/services/entities/events.js'
import type { Registry } from '../src/services/entities/registry.js'
import type { Builder, ExternalRef } from './builder.js'
import { applyingDirectives, declareDirectives, type Directive } from './directives.js'
import { withoutEmptyRoots } from './empty-roots.js'
import { sendCurrentNames } from './enum-items.js'
import type { Subgraph } from './federation/subgraph.js'
import { type GeneratedFields, type Root, ROOTS } from './generated-fields.js'
import { finishResolvers } from './resolvers.js'
import { type Addition, addToResource } from './resources/additions.js'
import { EntityTypes } from './resources/entity-types.js'
import { addNamespaces } from './resources/namespaced-style.js'
import { addNodeField, addRootFields } from './resources/relay-style.js'
import { addResourceEvents } from './resources/resource-events.js'
import { claimNames, type Resource } from './resources/resource-names.js'
import type { TypeMap } from './type-map.js'

/** What the plugins have added, once all are registered. */
export interface Collected {
  builder: Builder
  types: TypeMap
  generated: GeneratedFields
  directives: Directive[]
  resources: Resource[]
  onResource: ((resource: Resource) => Addition[])[]
  externals: Map<string, ExternalRef>
  /** Each adds a hand-written field. */
  fieldAdders: (() => void)[]
  registry: Registry
  database: Parameters<typeof watchEntity>[0]
  subgraph?: Subgraph
}

export function buildSchemas(collected: Collected): Schemas {
  const { builder, directives, registry, subgraph } = collected
  const create = (): GraphQLSchema => {
    const schema = declareDirectives(withoutEmptyRoots(builder.toSchema()), directives)
    sendCurrentNames(schema)
    return schema
  }
  try {
    makeTypes(collected)
    const plain = finishResolvers(create(), registry)
    const [fault] = validateSchema(plain)
    if (fault) throw fault
    subgraph?.describe(plain)
    if (directives.length === 0) return { plain, withDirectives: plain }
    return { plain, withDirectives: finishResolvers(create(), registry, applyingDirectives(directives)) }
  } catch (cause) {
    if (cause instanceof StartError) throw cause
    throw new StartError(`The GraphQL schema cannot be built: ${rootMessage(cause)}`, { cause })
  }
}

/** Whatever comes first here gets the name that it wants. */
function makeTypes(collected: Collected): void {
  const { builder, types, generated, registry, database } = collected
  const { names } = types
  for (const { name, kind } of builder.configStore.typeConfigs.values())
    if (!ROOTS.includes(kind)) names.reserve(name, 'from the builder')
  const root = (name: Root): string => names.claim(name, `${name}Root`)
  const roots = { Query: root('Query'), Mutation: root('Mutation'), Subscription: root('Subscription') }
  builder.queryType({ name: roots.Query })
  builder.mutationType({ name: roots.Mutation })
  builder.subscriptionType({ name: roots.Subscription })

  const entityTypes = new EntityTypes(
    types,
    generated,
    registry,
    collected.resources.map(({ entity }) => entity.name),
  )
  const resources = collected.resources
    .toSorted((left, right) => Number(left.isBuiltIn) - Number(right.isBuiltIn))
    .map((resource) => ({ ...resource, names: claimNames(names, resource) }))
  for (const { entity } of resources) entityTypes.add(entity)
  const { node } = entityTypes
  if (node)
    addNodeField(
      entityTypes,
      node,
      registry,
      resources.map(({ entity }) => entity),
    )
  // Without root fields, an entity's lists are only in relations, which the Relay style makes connections.
  for (const resource of resources)
    if (node || resource.variants.length > 0) entityTypes.addConnection(resource)
  for (const resource of resources.filter(({ variants }) => variants.length > 0)) {
    if (node) addRootFields(entityTypes, resource)
    else addNamespaces(entityTypes, resource)
    addResourceEvents(entityTypes, resource, (ctx, wantsOutOfSight) =>
      watchEntity(database, registry, resource.entity, ctx, wantsOutOfSight),
    )
  }
  for (const add of collected.fieldAdders) add()
  entityTypes.addUnserved()
  entityTypes.addListTypes(resources)
  for (const resource of resources)
    for (const spec of collected.onResource.flatMap((more) => more(resource)))
      addToResource(entityTypes, resource, spec)
  collected.subgraph?.addFields(entityTypes, resources, collected.externals)
  generated.finish(roots)
}
