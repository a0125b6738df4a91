import { type InputFieldMap, InterfaceRef, ObjectRef } from '@pothos/core'
import type { FastifyRequest } from 'fastify'
import type { z } from 'zod'
import type { ProvidedData } from '../plugins/graphql/context.js'
import type { Schemas } from '../plugins/graphql/executor.js'
import { asEntity } from '../src/core/definition/define-entity.js'
import type { Entity, Fields, NoFields } from '../src/core/definition/entity.js'
import { upperFirst } from '../src/core/definition/names.js'
import { graphqlName } from '../src/core/definition/read-schema.js'
import type { RecordOf } from '../src/core/definition/service.js'
import type { Shape } from '../src/core/definition/shape.js'
import { StartError } from '../src/core/errors/start-error.js'
import { aFunction, checkOptions } from '../src/core/helpers/options.js'
import type { Settings } from '../src/core/settings/settings.js'
import type { Registry } from '../src/services/entities/registry.js'
import { buildSchemas, type Collected } from './build-schemas.js'
import { createBuilder, type EntityRef, type ExternalRef, type Types } from './builder.js'
import { carrierOf, type Directive } from './directives.js'
import type { Subgraph } from './federation/subgraph.js'
import { GeneratedFields, type Root } from './generated-fields.js'
import type { DirectiveSpec, FieldSpec, Gql, Returns, SubscriptionSpec, TypeRef } from './gql-types.js'
import {
  type AnyFieldSpec,
  argumentsShape,
  directiveOptions,
  type FieldConfig,
  HandWrittenField,
} from './hand-written-field.js'
import type { Resource } from './resources/resource-names.js'
import { TypeMap } from './type-map.js'

const isInterface = (type: TypeRef): type is InterfaceRef<Types, unknown> => type instanceof InterfaceRef

const isObjectRef = (type: TypeRef): type is ObjectRef<Types, unknown> => type instanceof ObjectRef

/** Collects what plugins add to the schema. Types are made only at the end, when all the program's names are known. */
export class SchemaParts implements Gql {
  readonly builder = createBuilder()
  /** Each is asked for further fields of every entity. */
  readonly onResource: Collected['onResource'] = []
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
    private readonly database: Collected['database'],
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
    spec: FieldSpec<unknown, { input: z.ZodUnknown; ifVersion: z.ZodOptional<z.ZodInt> }, R>,
    isVersioned?: boolean,
  ): void
  builtInWithInput(
    name: string,
    input: Shape,
    owner: string,
    spec: FieldSpec<unknown, Fields, Returns>,
    isVersioned = false,
  ): void {
    this.#addBuiltIn('Mutation', name, spec, () => {
      const wanted = `${upperFirst(name)}Input`
      const type = this.#types.inputObject(this.#types.names.claim(wanted, `${wanted}Object`), input, owner)
      return this.builder.args((t) => ({
        input: t.field({ type, required: true }),
        ...(isVersioned && { ifVersion: t.int() }),
      }))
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
    return buildSchemas({
      builder: this.builder,
      types: this.#types,
      generated: this.#generated,
      directives: this.#directives,
      resources: this.#resources,
      onResource: this.onResource,
      externals: this.#externals,
      fieldAdders: [...this.#ownFields, ...this.#builtInFields],
      registry: this.registry,
      database: this.database,
      subgraph: this.subgraph,
    })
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
