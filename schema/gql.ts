import { type InputFieldMap, InterfaceRef, ObjectRef } from '@pothos/core'
import type { FastifyRequest } from 'fastify'
import { type GraphQLSchema, validateSchema } from 'graphql'
import type { z } from 'zod'
import type { ProvidedData } from '../plugins/graphql/context.js'
import type { Schemas } from '../plugins/graphql/executor.js'
import { asEntity } from '../src/core/definition/define-entity.js'
import type { Entity, Fields, NoFields } from '../src/core/definition/entity.js'
import { upperFirst } from '../src/core/definition/names.js'
import { graphqlName } from '../src/core/definition/read-schema.js'
import type { RecordOf } from '../src/core/definition/service.js'
import type { Shape } from '../src/core/definition/shape.js'
import { rootMessage, StartError } from '../src/core/errors/start-error.js'
import { aFunction, checkOptions } from '../src/core/helpers/options.js'
import type { Settings } from '../src/core/settings/settings.js'
import { watchEntity } from '../src/services/entities/events.js'
import type { Registry } from '../src/services/entities/registry.js'
import { createBuilder, type EntityRef, type ExternalRef, type Types } from './builder.js'
import { applyingDirectives, carrierOf, declareDirectives, type Directive } from './directives.js'
import { withoutEmptyRoots } from './empty-roots.js'
import { sendCurrentNames } from './enum-items.js'
import type { Subgraph } from './federation/subgraph.js'
import { GeneratedFields, type Root, ROOTS } from './generated-fields.js'
import type { DirectiveSpec, FieldSpec, Gql, Returns, SubscriptionSpec, TypeRef } from './gql-types.js'
import {
  type AnyFieldSpec,
  argumentsShape,
  directiveOptions,
  type FieldConfig,
  HandWrittenField,
} from './hand-written-field.js'
import { finishResolvers } from './resolvers.js'
import { EntityTypes } from './resources/entity-types.js'
import { addNamespaces } from './resources/namespaced-style.js'
import { addNodeField, addRootFields } from './resources/relay-style.js'
import { addResourceEvents } from './resources/resource-events.js'
import { claimNames, type Resource } from './resources/resource-names.js'
import { TypeMap } from './type-map.js'

const isInterface = (type: TypeRef): type is InterfaceRef<Types, unknown> => type instanceof InterfaceRef

const isObjectRef = (type: TypeRef): type is ObjectRef<Types, unknown> => type instanceof ObjectRef

/** Collects what plugins add to the schema. Types are made only at the end, when all the program's names are known. */
export class SchemaParts implements Gql {
  readonly builder = createBuilder()
  readonly #types: TypeMap
  readonly #generated = new GeneratedFields(this.builder)
  readonly #directives: Directive[] = []
  readonly #resources: Resource[] = []
  readonly #externals = new Map<string, ExternalRef>()
  readonly #ownFields: (() => void)[] = []
  readonly #builtInFields: (() => void)[] = []
  #isBuilt = false

  constructor(
    private readonly provided: ProvidedData,
    private readonly registry: Registry,
    private readonly database: Parameters<typeof watchEntity>[0],
    style: Settings['graphqlStyle'],
    readonly subgraph?: Subgraph,
  ) {
    this.#types = new TypeMap(this.builder, style === 'relay')
  }

  typeOf<E extends Entity>(entity: E): PothosSchemaTypes.ObjectRef<Types, RecordOf<E>>
  typeOf(entity: Entity): EntityRef {
    return this.#types.entity(asEntity(entity, 'gql.typeOf'))
  }

  externalType(name: string): ExternalRef {
    this.#checkName(`gql.externalType(${name})`, name)
    const type =
      this.#externals.get(name) ??
      this.builder.objectRef<{ id: string }>(name).implement({
        extensions: { duet: { entity: true, external: true } },
        fields: (t) => ({ id: t.exposeID('id') }),
      })
    this.#externals.set(name, type)
    return type
  }

  query(name: string, spec: FieldSpec<unknown, Fields, Returns>): void {
    this.#add('query', name, '', spec, (config) => this.builder.queryField(name, (t) => t.field(config)))
  }

  mutation(name: string, spec: FieldSpec<unknown, Fields, Returns>): void {
    this.#add('mutation', name, '', spec, (config) =>
      this.builder.mutationField(name, (t) => t.field(config)),
    )
  }

  subscription(name: string, spec: SubscriptionSpec<Fields, Returns>): void {
    this.#add('subscription', name, '', spec, ({ subscribe, ...config }) => {
      if (subscribe) this.builder.subscriptionField(name, (t) => t.field({ ...config, subscribe }))
    })
  }

  field(type: TypeRef, name: string, spec: FieldSpec<unknown, Fields, Returns>): void {
    if (!isInterface(type) && !isObjectRef(type))
      throw new StartError(
        `gql.field(${name}): only an object or interface type takes fields. For an entity, give gql.typeOf(Entity).`,
      )
    this.#add('field', name, type.name, spec, (config) => {
      if (isInterface(type)) this.builder.interfaceField(type, name, (t) => t.field(config))
      else this.builder.objectField(type, name, (t) => t.field(config))
    })
  }

  directive(name: string, spec: DirectiveSpec<Fields>): void {
    this.#checkName(`gql.directive(${name})`, name)
    checkOptions(`gql.directive(${name})`, directiveOptions, spec)
    const shape = argumentsShape(spec.args, `@${name}`)
    this.#types.reserve(shape, 'input')
    this.#directives.push({ ...spec, name, args: shape })
    this.#ownFields.push(() => {
      const args = this.#types.arguments(shape, upperFirst(name))
      this.builder.queryField(carrierOf(name), (t) => t.boolean({ args, resolve: () => true }))
    })
  }

  provide(name: string, value: unknown): void {
    Object.assign(this.provided.schema, { [name]: value })
  }

  providePerRequest(name: string, read: (request: FastifyRequest) => unknown): void {
    checkOptions(`gql.providePerRequest(${name})`, aFunction, read)
    this.provided.perRequest.set(name, read)
  }

  /** Like `query` and `mutation`, for a field that gives way to the program's. */
  builtIn<const R extends Returns, Args extends Fields = NoFields>(
    root: Root,
    name: string,
    spec: FieldSpec<unknown, Args, R>,
  ): void
  builtIn(root: Root, name: string, spec: FieldSpec<unknown, Fields, Returns>): void {
    this.#addBuiltIn(root, name, spec)
  }

  /** A built-in mutation whose service validates its `input`. The types in that are named after `owner`. */
  builtInWithInput<const R extends Returns>(
    name: string,
    input: Shape,
    owner: string,
    spec: FieldSpec<unknown, { input: z.ZodUnknown }, R>,
  ): void
  builtInWithInput(
    name: string,
    input: Shape,
    owner: string,
    spec: FieldSpec<unknown, Fields, Returns>,
  ): void {
    this.#addBuiltIn('Mutation', name, spec, () => {
      const wanted = `${upperFirst(name)}Input`
      const type = this.#types.inputObject(this.#types.names.claim(wanted, `${wanted}Object`), input, owner)
      return this.builder.args((t) => ({ input: t.field({ type, required: true }) }))
    })
  }

  #addBuiltIn(root: Root, name: string, spec: AnyFieldSpec, args?: () => InputFieldMap): void {
    const field = new HandWrittenField(upperFirst(name), spec, name)
    this.#builtInFields.push(() => {
      const config = { ...field.toConfig(this.#types), ...(args && { args: args() }) }
      this.#generated.add(root, name, { rank: 'builtIn', origin: name, build: (t) => t.field(config) })
    })
  }

  addResource(resource: Resource): void {
    this.#types.reserveEntity(resource.entity)
    this.#resources.push(resource)
  }

  build(): Schemas {
    this.#isBuilt = true
    const create = (): GraphQLSchema => {
      const schema = declareDirectives(withoutEmptyRoots(this.builder.toSchema()), this.#directives)
      sendCurrentNames(schema)
      return schema
    }
    try {
      this.#makeTypes()
      const plain = finishResolvers(create(), this.registry)
      const [fault] = validateSchema(plain)
      if (fault) throw fault
      this.subgraph?.describe(plain)
      if (this.#directives.length === 0) return { plain, withDirectives: plain }
      return {
        plain,
        withDirectives: finishResolvers(create(), this.registry, applyingDirectives(this.#directives)),
      }
    } catch (cause) {
      if (cause instanceof StartError) throw cause
      throw new StartError(`The GraphQL schema cannot be built: ${rootMessage(cause)}`, { cause })
    }
  }

  /** Whatever comes first here gets the name that it wants. */
  #makeTypes(): void {
    const { builder } = this
    const { names } = this.#types
    for (const { name, kind } of builder.configStore.typeConfigs.values())
      if (!ROOTS.includes(kind)) names.reserve(name, 'from the builder')
    const root = (name: Root): string => names.claim(name, `${name}Root`)
    const roots = { Query: root('Query'), Mutation: root('Mutation'), Subscription: root('Subscription') }
    builder.queryType({ name: roots.Query })
    builder.mutationType({ name: roots.Mutation })
    builder.subscriptionType({ name: roots.Subscription })

    const entityTypes = new EntityTypes(
      this.#types,
      this.#generated,
      this.registry,
      this.#resources.map(({ entity }) => entity.name),
    )
    const resources = this.#resources
      .toSorted((left, right) => Number(left.isBuiltIn) - Number(right.isBuiltIn))
      .map((resource) => ({ ...resource, names: claimNames(names, resource) }))
    for (const { entity } of resources) entityTypes.add(entity)
    const { node } = entityTypes
    if (node)
      addNodeField(
        entityTypes,
        node,
        this.registry,
        resources.map(({ entity }) => entity),
      )
    // Without root fields, an entity's lists are only in relations, which the Relay style makes connections.
    for (const resource of resources)
      if (node || resource.variants.length > 0) entityTypes.addConnection(resource)
    for (const resource of resources.filter(({ variants }) => variants.length > 0)) {
      if (node) addRootFields(entityTypes, resource)
      else addNamespaces(entityTypes, resource)
      addResourceEvents(entityTypes, resource, (ctx) =>
        watchEntity(this.database, resource.entity, ctx, this.registry.services),
      )
    }
    for (const add of [...this.#ownFields, ...this.#builtInFields]) add()
    entityTypes.addUnserved()
    entityTypes.addListTypes(resources)
    this.subgraph?.addFields(entityTypes, resources, this.#externals)
    this.#generated.finish(roots)
  }

  #checkName(caller: string, name: string): void {
    if (this.#isBuilt)
      throw new StartError(`${caller}: the schema is built already. Add to it before the app gets ready.`)
    checkOptions(caller, graphqlName, name)
  }

  #add(
    method: string,
    name: string,
    owner: string,
    spec: AnyFieldSpec,
    attach: (config: FieldConfig) => void,
  ): void {
    const caller = `gql.${method}(${name})`
    this.#checkName(caller, name)
    const field = new HandWrittenField(owner + upperFirst(name), spec, caller, method === 'subscription')
    field.reserveNames(this.#types)
    this.#ownFields.push(() => attach(field.toConfig(this.#types)))
  }
}
