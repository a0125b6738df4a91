import type { FastifyInstance, FastifyReply, FastifyRequest, HTTPMethods } from 'fastify'
import fp from 'fastify-plugin'
import { ok, Result } from 'neverthrow'
import { z } from 'zod'
import { type CallerRule, permit } from '../src/core/definition/access.js'
import type { Ctx } from '../src/core/request/ctx.js'
import type { ErrorKind } from '../src/core/errors/define-error.js'
import type { Fields, NoFields } from '../src/core/definition/entity.js'
import { errors } from '../src/core/errors/errors.js'
import { present } from '../src/core/definition/present.js'
import { attempt, orThrow, type Outcome } from '../src/core/errors/results.js'
import { shapeOf } from '../src/core/definition/shape.js'
import { mergeInvalid, validate, validateFields } from '../src/core/definition/validation.js'
import { fromText } from './parameters.js'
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

function addRoute(this: FastifyInstance, spec: RouteSpec<Fields, Fields, unknown, unknown>): void {
  const { method, url, access = 'user', summary, operationId, tags } = spec
  const place = `${method} ${url}`
  const params = spec.params && shapeOf(z.object(spec.params), `${place} params`, 'input')
  const query = spec.query && shapeOf(z.object(spec.query), `${place} query`, 'input')
  const body = spec.body && shapeOf(spec.body, `${place} body`, 'input')
  const returns = spec.returns && shapeOf(spec.returns, `${place} returns`, 'output')
  const status = spec.status ?? (returns ? 200 : 204)
  const kinds = [
    ...(spec.errors ?? []),
    ...(access === 'public' || access === 'user' ? [] : [errors.forbidden]),
  ]

  this.route({
    method,
    url,
    config: {
      public: access === 'public',
      doc: { summary, operationId, tags, params, query, body, returns, status, errors: kinds },
    },
    handler(request, reply) {
      const { ctx } = request
      const result = attempt(async () => {
        orThrow(permit(ctx, access, {}))
        const parts = await Promise.all([
          params ? validateFields(params, fromText(params, request.params)) : ok({}),
          query ? validateFields(query, fromText(query, request.query)) : ok({}),
          body ? validate(body, request.body) : ok(undefined),
        ])
        const [validParams, validQuery, validBody] = orThrow(
          Result.combineWithAllErrors(parts).mapErr(mergeInvalid),
        )
        return spec.handler({ ctx, params: validParams, query: validQuery, body: validBody, request, reply })
      })
      sendResult(reply.code(status), result, (value) =>
        returns ? (present(returns, value, ctx) ?? null) : undefined,
      )
    },
  })
}

export const restPlugin = fp(
  (app, _options, done) => {
    app.decorate('rest', addRoute)
    done()
  },
  { name: 'duet-rest', dependencies: ['duet-closed-by-default'] },
)
