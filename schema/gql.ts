import { type InputFieldMap, InterfaceRef, ListRef, ObjectRef } from '@pothos/core'
import type { FastifyRequest } from 'fastify'
import { type GraphQLSchema, validateSchema } from 'graphql'
import { z } from 'zod'
import type { Policy, ProvidedData } from '../plugins/graphql/context.js'
import type { Schemas } from '../plugins/graphql/executor.js'
import type { Entity, Fields } from '../src/core/definition/entity.js'
import { upperFirst } from '../src/core/definition/names.js'
import { attempt, orThrow } from '../src/core/errors/results.js'
import { type Shape, shapeOf } from '../src/core/definition/shape.js'
import { rootMessage, StartError } from '../src/core/errors/start-error.js'
import { validateFields } from '../src/core/definition/validation.js'
import type { RecordOf } from '../src/services/entities/service.js'
import { applyingDirectives, carrierOf, declareDirectives, type Directive } from './directives.js'
import type {
  DirectiveSpec,
  FieldOptions,
  FieldSpec,
  Gql,
  Returns,
  SubscriptionSpec,
  TypeRef,
} from './gql-types.js'
import { finishResolvers, type Resolver } from './resolvers.js'
import { createBuilder, type EntityRef, type Output, TypeMap, type Types, untyped } from './type-map.js'

interface FieldConfig {
  type: Output
  args: InputFieldMap
  nullable: boolean
  description?: string
  deprecationReason?: string
  extensions: { duet: Policy }
}

type Run = (...call: Parameters<Resolver>) => ReturnType<FieldSpec<unknown, Fields, Returns>['resolve']>

const isInterface = (type: TypeRef): type is InterfaceRef<Types, unknown> => type instanceof InterfaceRef

const isObjectRef = (type: TypeRef): type is ObjectRef<Types, unknown> => type instanceof ObjectRef

const argumentsShape = (args: Fields | undefined, place: string): Shape =>
  shapeOf(z.object(args), place, 'input')

function withValidArguments(shape: Shape, run: Run): Resolver {
  return (parent, args, context, info) =>
    attempt(async () => run(parent, orThrow(await validateFields(shape, args)), context, info))
}

/** Collects what plugins add to the schema, and builds it. */
export class SchemaParts implements Gql {
  readonly builder = createBuilder()
  readonly types = new TypeMap(this.builder)
  readonly #directives: Directive[] = []
  #hasSubscriptions = false

  constructor(private readonly provided: ProvidedData) {
    this.builder.queryType({})
    this.builder.mutationType({})
  }

  typeOf<E extends Entity>(entity: E): PothosSchemaTypes.ObjectRef<Types, RecordOf<E>>
  typeOf(entity: Entity): EntityRef {
    return this.types.entity(entity)
  }

  query(name: string, spec: FieldSpec<unknown, Fields, Returns>): void {
    const field = this.#resolved(upperFirst(name), spec)
    this.builder.queryField(name, (t) => t.field(field))
  }

  mutation(name: string, spec: FieldSpec<unknown, Fields, Returns>): void {
    const field = this.#resolved(upperFirst(name), spec)
    this.builder.mutationField(name, (t) => t.field(field))
  }

  field(type: TypeRef, name: string, spec: FieldSpec<unknown, Fields, Returns>): void {
    const field = this.#resolved(type.name + upperFirst(name), spec)
    if (isInterface(type)) this.builder.interfaceField(type, name, (t) => t.field(field))
    else if (isObjectRef(type)) this.builder.objectField(type, name, (t) => t.field(field))
    else throw new StartError(`${type.name}.${name}: only an object or interface type takes fields.`)
  }

  subscription(name: string, spec: SubscriptionSpec<Fields, Returns>): void {
    if (!this.#hasSubscriptions) this.builder.subscriptionType({})
    this.#hasSubscriptions = true
    const shape = argumentsShape(spec.args, name)
    const config = this.#config(upperFirst(name), shape, spec)
    const subscribe = untyped(
      withValidArguments(shape, (_parent, args, context) => spec.subscribe(args, context)),
    )
    this.builder.subscriptionField(name, (t) =>
      t.field({ ...config, subscribe, resolve: untyped((event) => event) }),
    )
  }

  directive(name: string, spec: DirectiveSpec<Fields>): void {
    const shape = argumentsShape(spec.args, `@${name}`)
    this.#directives.push({ ...spec, name, args: shape })
    const args = this.types.arguments(shape, upperFirst(name))
    this.builder.queryField(carrierOf(name), (t) => t.boolean({ args, resolve: () => true }))
  }

  provide(name: string, value: unknown): void {
    Object.assign(this.provided.schema, { [name]: value })
  }

  providePerRequest(name: string, read: (request: FastifyRequest) => unknown): void {
    this.provided.perRequest.set(name, read)
  }

  build(): Schemas {
    const create = (): GraphQLSchema => declareDirectives(this.builder.toSchema(), this.#directives)
    try {
      const plain = finishResolvers(create())
      const [fault] = validateSchema(plain)
      if (fault) throw fault
      if (this.#directives.length === 0) return { plain, withDirectives: plain }
      return { plain, withDirectives: finishResolvers(create(), applyingDirectives(this.#directives)) }
    } catch (cause) {
      throw new StartError(`The GraphQL schema cannot be built: ${rootMessage(cause)}`, { cause })
    }
  }

  #resolved(
    place: string,
    spec: FieldSpec<unknown, Fields, Returns>,
  ): FieldConfig & { resolve: () => never } {
    const shape = argumentsShape(spec.args, place)
    const run: Run = (...call) => spec.resolve(...call)
    const resolve: Resolver = spec.args
      ? withValidArguments(shape, run)
      : (...call) => attempt(() => run(...call))
    return { ...this.#config(place, shape, spec), resolve: untyped(resolve) }
  }

  #config(place: string, args: Shape, spec: FieldOptions<Fields, Returns>): FieldConfig {
    const { description, deprecated, nullable = true, access, cache, records } = spec
    return {
      type: this.#outputType(spec.returns, place),
      args: this.types.arguments(args, place),
      nullable,
      description,
      deprecationReason: deprecated,
      extensions: { duet: { access, cache, records } },
    }
  }

  #outputType(returns: Returns, place: string): Output {
    if (returns instanceof z.ZodType)
      return this.types.output(shapeOf(returns, place, 'output'), `${place}Result`)
    // A TypeRef is the part of a Pothos ref that carries its type.
    if ('kind' in returns) return returns as Output
    return new ListRef<Types, unknown[]>(this.#outputType(returns[0], place), false)
  }
}
