// Turns the spec of a hand-written field into what Pothos takes.
import { type InputFieldMap, ListRef } from '@pothos/core'
import { z } from 'zod'
import type { Policy } from '../plugins/graphql/context.js'
import { callerRule } from '../src/core/definition/access.js'
import { cacheHint } from '../src/core/definition/entity-checks.js'
import type { Fields } from '../src/core/definition/entity.js'
import { apiShapeOf, schemasByName } from '../src/core/definition/read-schema.js'
import type { Shape } from '../src/core/definition/shape.js'
import { validateFields } from '../src/core/definition/validation.js'
import { attempt, orThrow, type Outcome } from '../src/core/errors/results.js'
import { isList, isObject } from '../src/core/helpers/objects.js'
import { aFunction, checkOptions, options } from '../src/core/helpers/options.js'
import { type Output, type Types, untyped } from './builder.js'
import type { FieldSpec, Returns, SubscriptionSpec } from './gql-types.js'
import type { Resolver } from './resolvers.js'
import type { TypeMap } from './type-map.js'

export type AnyFieldSpec = FieldSpec<unknown, Fields, Returns> | SubscriptionSpec<Fields, Returns>

export interface FieldConfig {
  type: Output
  args: InputFieldMap
  nullable: boolean
  description?: string
  deprecationReason?: string
  extensions: { duet: Policy }
  resolve: () => never
  subscribe?: () => never
}

const text = z.string().optional()

const policy = {
  access: callerRule.optional(),
  scope: text,
  cache: cacheHint.optional(),
  records: z.number().min(0).optional(),
}

const flag = z.boolean().optional()

/** What `extensions.duet` takes on a field, and on a type. A rule on a type would guard nothing. */
export const policyOptions = options({ ...policy, namespace: flag, total: flag }).optional()
export const typePolicyOptions = options({
  cache: policy.cache,
  serial: flag,
  entity: flag,
  external: flag,
}).optional()

const isRef = (value: unknown): boolean =>
  isObject(value) && typeof value.kind === 'string' && typeof value.name === 'string'

const common = {
  args: schemasByName.optional(),
  returns: z.custom(
    (value) =>
      value instanceof z.ZodType || isRef(value) || (isList(value) && value.length === 1 && isRef(value[0])),
    'must be a zod schema, a type from the builder, or such a type in a list',
  ),
  nullable: z.boolean().optional(),
  description: text,
  deprecated: text,
  ...policy,
}

const fieldOptions = options({ ...common, resolve: aFunction })
const subscriptionOptions = options({ ...common, subscribe: aFunction })

export const directiveOptions = options({
  args: schemasByName.optional(),
  description: text,
  resolve: aFunction,
})

export const argumentsShape = (args: Fields | undefined, place: string): Shape =>
  apiShapeOf(z.object(args), place, 'input')

function outputType(types: TypeMap, returns: Returns | Shape, place: string): Output {
  if ('schema' in returns) return types.output(returns, `${place}Result`)
  // A TypeRef is the part of a Pothos ref that carries its type.
  if (!isList(returns)) return returns as Output
  return new ListRef<Types, unknown[]>(returns[0] as Output, false)
}

export class HandWrittenField {
  readonly #args: Shape
  readonly #returns: Shape | undefined

  /** The field's own types are named after `place`. */
  constructor(
    private readonly place: string,
    private readonly spec: AnyFieldSpec,
    caller: string,
    isSubscription = false,
  ) {
    checkOptions(caller, isSubscription ? subscriptionOptions : fieldOptions, spec)
    this.#args = argumentsShape(spec.args, place)
    this.#returns = spec.returns instanceof z.ZodType ? apiShapeOf(spec.returns, place, 'output') : undefined
  }

  reserveNames(types: TypeMap): void {
    types.reserve(this.#args, 'input')
    if (this.#returns) types.reserve(this.#returns, 'output')
  }

  toConfig(types: TypeMap): FieldConfig {
    const { spec, place } = this
    const { description, deprecated, nullable = true, access, scope, cache, records } = spec
    const run: Resolver = (parent, args, context, info) => {
      const call = (valid: Record<string, unknown>): Outcome<unknown> =>
        'resolve' in spec ? spec.resolve(parent, valid, context, info) : spec.subscribe(valid, context)
      return attempt(
        spec.args ? async () => call(orThrow(await validateFields(this.#args, args))) : () => call(args),
      )
    }
    const config = {
      type: outputType(types, this.#returns ?? spec.returns, place),
      args: types.arguments(this.#args, place),
      nullable,
      description,
      deprecationReason: deprecated,
      extensions: { duet: { access, scope, cache, records } },
    }
    const trim = this.#returns && types.trimmerOf(this.#returns)
    const trimmed = (resolve: Resolver): Resolver =>
      trim
        ? (parent, args, context, info) => trim(resolve(parent, args, context, info), context.ctx)
        : resolve
    if ('resolve' in spec) return { ...config, resolve: untyped(trimmed(run)) }
    return { ...config, resolve: untyped(trimmed((event) => event)), subscribe: untyped(run) }
  }
}
