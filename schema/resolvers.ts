// Puts what every resolver needs around each one, once the schema is built: also those written with Pothos directly.
import { setImmediate as nextTurn } from 'node:timers/promises'
import {
  defaultFieldResolver,
  getNamedType,
  type GraphQLField,
  type GraphQLFieldResolver,
  type GraphQLObjectType,
  type GraphQLSchema,
  isAbstractType,
  isCompositeType,
  isObjectType,
} from 'graphql'
import type { GraphqlContext, Policy } from '../plugins/graphql/context.js'
import { permitCaller, permitNamed } from '../src/core/definition/access.js'
import type { CacheHint } from '../src/core/definition/entity.js'
import { Fault, fromThrown, isResult, orThrow } from '../src/core/errors/results.js'
import { checkOptions } from '../src/core/helpers/options.js'
import { isThenable } from '../src/core/helpers/objects.js'
import type { Ctx } from '../src/core/request/ctx.js'
import { ALL_SCOPES, ANY_KEY, requireScope } from '../src/core/request/scopes.js'
import type { Registry } from '../src/services/entities/registry.js'
import { policyOptions, typePolicyOptions } from './hand-written-field.js'

export type Resolver = GraphQLFieldResolver<unknown, GraphqlContext, Record<string, unknown>>

type Field = GraphQLField<unknown, GraphqlContext>

const NOT_CACHEABLE: CacheHint = { maxAge: 0, scope: 'private' }

const unwrap = (value: unknown): unknown => (isResult(value) ? unwrap(orThrow(value)) : value)

function rethrow(thrown: unknown): never {
  throw thrown instanceof Fault ? thrown : new Fault(fromThrown(thrown))
}

/** Throws when the caller may not have the field. Gives a promise where that takes a lookup. */
type Guard = (ctx: Ctx) => Promise<void> | undefined

function guardOf({ access, scope }: Policy, { service }: Registry, place: string): Guard | undefined {
  if (access === undefined && (scope ?? ANY_KEY) === ANY_KEY) return undefined
  return (ctx) => {
    requireScope(ctx, scope ?? ANY_KEY)
    if (typeof access === 'function') return permitCaller(ctx, access, service, place)
    permitNamed(ctx, access ?? 'public', { rule: `${place}: access` })
    return undefined
  }
}

/** graphql and its compiler each treat a thrown value in their own way. Both pass a `Fault` through untouched. */
const withResults =
  (resolve: Resolver, guard: Guard | undefined, hints: CacheHint[]): Resolver =>
  (parent, args, context, info) => {
    for (const { maxAge, scope } of hints) {
      context.maxAge = Math.min(context.maxAge, maxAge)
      if (scope === 'private') context.isPrivate = true
    }
    try {
      const value =
        guard?.(context.ctx)?.then(() => resolve(parent, args, context, info)) ??
        resolve(parent, args, context, info)
      if (!isThenable(value)) return unwrap(value)
      const settled = Promise.resolve(value.then(unwrap, rethrow))
      if (context.running) track(context.running, settled)
      return settled
    } catch (thrown) {
      return rethrow(thrown)
    }
  }

function track(running: Set<Promise<unknown>>, work: Promise<unknown>): void {
  const forget = (): boolean => running.delete(work)
  running.add(work)
  work.then(forget, forget)
}

/** GraphQL runs only root mutations in order. This does the same in a namespace, sub-selections included. */
const inOrder =
  (resolve: Resolver): Resolver =>
  (parent, args, context, info) => {
    const earlier = context.lastInLine
    const run = async (): Promise<unknown> => {
      if (earlier) {
        await Promise.allSettled([earlier])
        // The resolvers below the earlier field start within a turn of the ones above them ending.
        do await Promise.allSettled([...(context.running ?? [])]).then(() => nextTurn())
        while (context.running?.size)
      }
      return resolve(parent, args, context, info)
    }
    return (context.lastInLine = run())
  }

function hintsOf(schema: GraphQLSchema, field: Field, loadsData: boolean): CacheHint[] {
  const type = getNamedType(field.type)
  const own = [field.extensions.duet?.cache, isCompositeType(type) ? type.extensions.duet?.cache : undefined]
  const members = isAbstractType(type)
    ? schema.getPossibleTypes(type).map((member) => member.extensions.duet?.cache)
    : []
  // Data that nobody has declared cacheable is not, whatever its neighbours say.
  const isUndeclared = loadsData && !own.some(Boolean) && !field.extensions.duet?.namespace
  return isUndeclared ? [NOT_CACHEABLE] : [...own, ...members].filter((hint) => hint !== undefined)
}

function finishField(
  schema: GraphQLSchema,
  type: GraphQLObjectType,
  field: Field,
  registry: Registry,
  outer?: (inner: Resolver) => Resolver,
): void {
  checkOptions(`${type.name}.${field.name}: extensions.duet`, policyOptions, field.extensions.duet)
  const isRoot = [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()].includes(
    type,
  )
  const resolve = field.extensions.pothosExposedField === field.name ? undefined : field.resolve
  const isOperation = isRoot || (resolve !== undefined && type.extensions.duet?.entity === true)
  const isEntrance = isRoot || (isOperation && type.extensions.duet?.external === true)
  const { access = isEntrance ? 'user' : undefined, scope = isOperation ? ALL_SCOPES : undefined } =
    field.extensions.duet ?? {}
  registry.scopes.expect(scope, `${type.name}.${field.name}`)
  const guard = guardOf({ access, scope }, registry, `${type.name}.${field.name}`)
  const hints = hintsOf(
    schema,
    field,
    isEntrance || (resolve !== undefined && isCompositeType(getNamedType(field.type))),
  )

  // A field that only reads a property stays without a resolver, which lets the compiler inline it.
  field.resolve =
    resolve || guard || hints.length > 0
      ? withResults(resolve ?? defaultFieldResolver, guard, hints)
      : undefined
  if (field.subscribe) field.subscribe = withResults(field.subscribe, guard, [])
  if (outer) field.resolve = outer(field.resolve ?? defaultFieldResolver)
  if (type.extensions.duet?.serial && field.resolve) field.resolve = inOrder(field.resolve)
}

export function finishResolvers(
  schema: GraphQLSchema,
  registry: Registry,
  outer?: (inner: Resolver) => Resolver,
): GraphQLSchema {
  for (const type of Object.values(schema.getTypeMap())) {
    checkOptions(`${type.name}: extensions.duet`, typePolicyOptions, type.extensions.duet)
    if (!isObjectType(type) || type.name.startsWith('__')) continue
    for (const field of Object.values<Field>(type.getFields()))
      finishField(schema, type, field, registry, outer)
  }
  return schema
}
