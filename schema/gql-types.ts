import type { FastifyRequest } from 'fastify'
import type { GraphQLResolveInfo } from 'graphql'
import type { z } from 'zod'
import type { GraphqlContext, Policy, RequestData, SchemaData } from '../plugins/graphql/context.js'
import type { Entity, Fields, NoFields } from '../src/core/definition/entity.js'
import type { RecordOf } from '../src/core/definition/service.js'
import type { Outcome } from '../src/core/errors/results.js'
import type { Builder, ExternalRef, Types } from './builder.js'
import type { Next } from './directives.js'

/** A type made with `app.gql.builder`. */
export type TypeRef<Value = unknown> = {
  readonly $inferType: Value
  readonly name: string
  readonly kind: string
}

export type Returns = z.ZodType | TypeRef | readonly [TypeRef]

type ValueOf<R> = R extends z.ZodType
  ? z.output<R>
  : R extends readonly [TypeRef<infer Item>]
    ? readonly Item[]
    : R extends TypeRef<infer Value>
      ? Value
      : never

export type ArgsOf<Args extends Fields> = z.output<z.ZodObject<Args>>

export interface FieldOptions<Args extends Fields, R> extends Pick<
  Policy,
  'access' | 'scope' | 'cache' | 'records'
> {
  args?: Args
  returns: R
  description?: string
  deprecated?: string
  /** True by default, so that a failure does not erase the neighbouring fields. */
  nullable?: boolean
}

export interface FieldSpec<Parent, Args extends Fields, R> extends FieldOptions<Args, R> {
  resolve(
    parent: Parent,
    args: ArgsOf<Args>,
    context: GraphqlContext,
    info: GraphQLResolveInfo,
  ): Outcome<NoInfer<ValueOf<R>>>
}

export interface SubscriptionSpec<Args extends Fields, R> extends FieldOptions<Args, R> {
  subscribe(args: ArgsOf<Args>, context: GraphqlContext): Outcome<AsyncIterable<NoInfer<ValueOf<R>>>>
}

export interface DirectiveSpec<Args extends Fields> {
  args?: Args
  description?: string
  /** `next` resolves the field, with the directives that were written before this one. */
  resolve(next: Next, args: ArgsOf<Args>, context: GraphqlContext): Outcome<unknown>
}

/** What plugins get as `app.gql`. */
export interface Gql {
  /** Pothos, for interfaces, unions and whatever else zod cannot say. */
  readonly builder: Builder
  /** An entity's GraphQL type, for use with the builder. */
  typeOf<E extends Entity>(entity: E): PothosSchemaTypes.ObjectRef<Types, RecordOf<E>>
  /** A type with an `id` that another subgraph owns: to refer to, and to add fields to. */
  externalType(name: string): ExternalRef
  query<const R extends Returns, Args extends Fields = NoFields>(
    name: string,
    spec: FieldSpec<unknown, Args, R>,
  ): void
  mutation<const R extends Returns, Args extends Fields = NoFields>(
    name: string,
    spec: FieldSpec<unknown, Args, R>,
  ): void
  subscription<const R extends Returns, Args extends Fields = NoFields>(
    name: string,
    spec: SubscriptionSpec<Args, R>,
  ): void
  /** Adds a field to an object or interface type. */
  field<Parent, const R extends Returns, Args extends Fields = NoFields>(
    type: TypeRef<Parent>,
    name: string,
    spec: FieldSpec<Parent, Args, R>,
  ): void
  directive<Args extends Fields = NoFields>(name: string, spec: DirectiveSpec<Args>): void
  provide<Name extends keyof SchemaData>(name: Name, value: SchemaData[Name]): void
  providePerRequest<Name extends keyof RequestData>(
    name: Name,
    read: (request: FastifyRequest) => RequestData[Name],
  ): void
}
