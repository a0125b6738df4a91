import type { FastifyInstance, FastifyReply, FastifyRequest, HTTPMethods, RouteOptions } from 'fastify'
import fp from 'fastify-plugin'
import { ok, Result } from 'neverthrow'
import { z } from 'zod'
import { callerRule, type CallerRule, permitCaller } from '../src/core/definition/access.js'
import type { Entity, Fields, NoFields } from '../src/core/definition/entity.js'
import type { Reading } from '../src/core/definition/prepare-input.js'
import { present } from '../src/core/definition/present.js'
import { apiShapeOf, schemasByName } from '../src/core/definition/read-schema.js'
import { fieldsOf, isScalar, type Shape } from '../src/core/definition/shape.js'
import { mergeInvalid, validate, validateFields } from '../src/core/definition/validation.js'
import type { ErrorKind } from '../src/core/errors/define-error.js'
import { errors } from '../src/core/errors/errors.js'
import { attempt, orThrow, type Outcome, unwrapped } from '../src/core/errors/results.js'
import { StartError } from '../src/core/errors/start-error.js'
import { named } from '../src/core/helpers/named.js'
import { aFunction, checkOptions, options } from '../src/core/helpers/options.js'
import type { Ctx } from '../src/core/request/ctx.js'
import { CTX, DUET } from '../src/core/request/keys.js'
import { ALL_SCOPES } from '../src/core/request/scopes.js'
import { bodyOf, fromText } from './parameters.js'
import { sendResult } from './send-result.js'

export interface RouteCall<Params extends Fields, Query extends Fields, Body> {
  ctx: Ctx
  params: z.output<z.ZodObject<Params>>
  query: z.output<z.ZodObject<Query>>
  body: Body
  request: FastifyRequest
  /** For headers. The Result is the answer. */
  reply: FastifyReply
}

export interface RouteSpec<Params extends Fields, Query extends Fields, Body, Value> {
  method: HTTPMethods
  url: string
  /** `user` by default. */
  access?: CallerRule
  /** What a key needs. `all` by default. */
  scope?: string
  /** Drops the fields of the query and the body that are not declared, in place of refusing them. */
  ignoreUnknown?: boolean
  summary?: string
  operationId?: string
  tags?: string[]
  params?: Params
  query?: Query
  body?: z.ZodType<Body>
  /** Only what it declares is sent. Without it the answer is 204. */
  returns?: z.ZodType<Value>
  status?: number
  /** The kinds that the handler may fail with, for the OpenAPI document. */
  errors?: readonly ErrorKind[]
  handler(call: RouteCall<Params, Query, Body>): Outcome<NoInfer<Value>>
}

declare module 'fastify' {
  interface FastifyInstance {
    /** Adds a validated and documented route whose handler returns a Result. */
    rest<
      Params extends Fields = NoFields,
      Query extends Fields = NoFields,
      Body = undefined,
      Value = unknown,
    >(
      spec: RouteSpec<Params, Query, Body, Value>,
    ): void
  }
}

/** An operation of the program's, for the console. Its URL is as a client writes it. */
export interface Offered {
  name: string
  method: string
  url: string
  input: Fields
  returns?: z.ZodType
  summary?: string
  description?: string
  access?: CallerRule
  on?: Entity
}

/** @internal */
declare module '../src/core/request/keys.js' {
  interface Internals {
    offered: Offered[]
  }
}

type AnySpec = RouteSpec<Fields, Fields, unknown, unknown>

const text = z.string().optional()

export const errorKinds = z.array(
  z.custom((kind) => typeof kind === 'function' && 'status' in kind, 'must be a factory from defineError'),
)

const routeOptions = options({
  method: z.union([z.string(), z.array(z.string())], 'must be an HTTP method'),
  url: z.string(),
  access: callerRule.optional(),
  scope: text,
  ignoreUnknown: z.boolean().optional(),
  summary: text,
  operationId: text,
  tags: z.array(z.string()).optional(),
  params: schemasByName.optional(),
  query: schemasByName.optional(),
  body: z.unknown().optional(),
  returns: z.unknown().optional(),
  status: z.int().min(200).max(399).optional(),
  errors: errorKinds.optional(),
  handler: aFunction,
})

interface Readings {
  inUrl: Reading
  inBody: Reading
}

/** A route that only REST serves can hold to its schemas exactly. */
const ONLY_REST: Readings = {
  inUrl: { wideIntegers: true },
  inBody: { wideIntegers: true, exactNulls: true },
}

function urlShape(fields: Fields | undefined, place: string): Shape | undefined {
  const shape = fields && apiShapeOf(z.object(fields), place, 'input')
  for (const [name, field] of Object.entries(shape ? fieldsOf(shape) : {})) {
    const item = field.kind === 'list' ? field.item : field
    if (!isScalar(item) && item.kind !== 'json')
      throw new StartError(
        `${place}.${name}: a URL cannot hold an object or a list of lists. Put it in the body, of a method such as POST.`,
      )
  }
  return shape
}

export const parametersIn = (url: string): string[] =>
  [...url.replaceAll('::', '').matchAll(/:(\w+)|(\*)$/g)].map(([, name, wildcard]) => name ?? wildcard ?? '')

function checkRoute(spec: AnySpec, url: string, place: string): void {
  checkOptions(place, routeOptions, spec, ': ')
  const inUrl = parametersIn(url)
  const declared = spec.params ? Object.keys(spec.params) : inUrl
  const stray =
    declared.find((name) => !inUrl.includes(name)) ?? inUrl.find((name) => !declared.includes(name))
  if (stray !== undefined)
    throw new StartError(`${place}: "${stray}" must be both in the URL and in "params".`)
  if (spec.body && /^(GET|HEAD)$/i.test(spec.method))
    throw new StartError(`${place}: this method has no body. Use "query".`)
  if (spec.returns && spec.status === 204)
    throw new StartError(`${place}: status 204 has no body, so leave out "returns".`)
}

/** `reply.header()` gives the reply, which a promise would wait for. But the answer waits for that promise. */
async function whileNotThenable<T>(reply: FastifyReply, work: () => Promise<T>): Promise<T> {
  const then: unknown = Reflect.get(reply, 'then')
  Reflect.set(reply, 'then', undefined)
  return work().finally(() => Reflect.set(reply, 'then', then))
}

export function toRoute<
  Params extends Fields = NoFields,
  Query extends Fields = NoFields,
  Body = undefined,
  Value = unknown,
>(spec: RouteSpec<Params, Query, Body, Value>, prefix?: string, readings?: Readings): RouteOptions
export function toRoute(spec: AnySpec, prefix = '', { inUrl, inBody } = ONLY_REST): RouteOptions {
  const { method, url, access = 'user', scope = ALL_SCOPES, ignoreUnknown, summary, operationId, tags } = spec
  const place = `${method} ${url}`
  checkRoute(spec, prefix + url, place)
  const params = urlShape(spec.params, `${place} params`)
  const query = urlShape(spec.query, `${place} query`)
  const body = spec.body && apiShapeOf(spec.body, `${place} body`, 'input')
  const returns = spec.returns && apiShapeOf(spec.returns, `${place} returns`, 'output')
  const status = spec.status ?? (returns ? 200 : 204)
  const kinds = [
    ...(spec.errors ?? []),
    ...(access === 'public' || access === 'user' ? [] : [errors.forbidden]),
  ]

  return {
    method,
    url,
    config: {
      public: access === 'public',
      keyScope: scope,
      isDuets: true,
      doc: {
        summary,
        operationId,
        tags,
        params,
        query,
        body,
        returns,
        status,
        errors: kinds,
        wideIntegers: inBody.wideIntegers,
        ignoreUnknown,
      },
    },
    handler(request, reply) {
      const ctx = request[CTX]
      const { registry } = request.server[DUET]
      const result = attempt(async () => {
        await permitCaller(ctx, access, registry.service, place)
        const parts = await Promise.all([
          params ? validateFields(params, fromText(params, request.params), inUrl) : ok({}),
          query ? validateFields(query, fromText(query, request.query), { ...inUrl, ignoreUnknown }) : ok({}),
          body ? validate(body, bodyOf(body, request), { ...inBody, ignoreUnknown }) : ok(undefined),
        ])
        const [validParams, validQuery, validBody] = orThrow(
          Result.combineWithAllErrors(parts).mapErr(mergeInvalid),
        )
        const call = { ctx, params: validParams, query: validQuery, body: validBody, request, reply }
        return whileNotThenable(reply, async () => ok(await unwrapped(attempt(() => spec.handler(call)))))
      })
      // A handler may only accept the work, and have no value yet.
      const isPutOff = (value: unknown): boolean =>
        value === undefined && status !== 202 && reply.statusCode === 202
      sendResult(reply.code(status), result, (value) =>
        returns && !isPutOff(value) ? (present(returns, value, ctx, registry) ?? null) : undefined,
      )
    },
  }
}

export const restPlugin = fp(
  (app, _options, done) => {
    app[DUET].routed = []
    app[DUET].onResource = []
    app[DUET].offered = []
    app.decorate('rest', function (this: FastifyInstance, spec: AnySpec) {
      const route = toRoute(spec, this.prefix)
      this.route({
        ...route,
        handler: named(spec.operationId ?? `${spec.method} ${spec.url}`, route.handler),
      })
    })
    done()
  },
  { name: 'duet-rest', dependencies: ['duet-closed-by-default'] },
)
