import { validateHeaderName, validateHeaderValue } from 'node:http'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { err, ok, type ResultAsync } from 'neverthrow'
import { z } from 'zod'
import { ownCookie } from '../../plugins/auth/session-cookie.js'
import { parametersIn } from '../../routes/route.js'
import { shapeOf } from '../core/definition/read-schema.js'
import { memberOf, partsOf, type Shape } from '../core/definition/shape.js'
import { invalid, noSuch } from '../core/definition/validation.js'
import type { AppError } from '../core/errors/define-error.js'
import { errors, type Issue } from '../core/errors/errors.js'
import { attempt, unwrapped } from '../core/errors/results.js'
import { isList, isObject } from '../core/helpers/objects.js'
import { checkOptions, oneOf, options } from '../core/helpers/options.js'
import type { Ctx } from '../core/request/ctx.js'
import { DUET } from '../core/request/keys.js'
import type { Registry } from '../services/entities/registry.js'
import type { AnyOperation, OperationCall } from './operation.js'

/** What both transports have of an HTTP exchange. Reading the request makes a GraphQL answer private to caches. */
interface Exchange {
  readonly request: FastifyRequest
  readonly response?: FastifyReply
}

const FOR_CACHES = [
  'cache-control',
  'cdn-cache-control',
  'surrogate-control',
  'expires',
  'etag',
  'last-modified',
]

const cookieOptions = options({
  path: z.string().optional(),
  domain: z.string().optional(),
  maxAge: z.int().optional(),
  expires: z.date().optional(),
  httpOnly: z.boolean().optional(),
  secure: z.boolean().optional(),
  sameSite: oneOf('strict', 'lax', 'none').optional(),
})

function callIn(exchange: Exchange): OperationCall {
  const { response } = exchange
  const setHeader: OperationCall['setHeader'] = (name, value) => {
    // Checked now, so that a bad value fails this operation and not the whole response.
    validateHeaderName(name)
    validateHeaderValue(name, value)
    if (/^(content-(type|length|encoding)|transfer-encoding)$/i.test(name))
      throw new TypeError(`An operation cannot set ${name}, since GraphQL shares its response. Use app.rest`)
    // As with reading the request, the answer may now be the caller's own.
    const { ws, routeOptions } = exchange.request
    // In GraphQL it would also let a cache keep the other fields of the response.
    const isForCaches = FOR_CACHES.includes(name.toLowerCase()) && value !== 'no-store'
    if (!ws && !(isForCaches && !routeOptions.config.doc)) response?.header(name, value)
  }
  return {
    get request() {
      return exchange.request
    },
    setHeader,
    setCookie(name, value, given = {}) {
      checkOptions('setCookie', cookieOptions, given)
      setHeader('set-cookie', ownCookie(exchange.request, name, value, given))
    },
    setSession(session) {
      const given: unknown = session
      if (given !== undefined && !(isObject(given) && typeof given.token === 'string'))
        throw new TypeError('setSession takes a session or nothing. Unwrap a promise or a Result first')
      response?.server[DUET].setSessionCookie(response, session)
    },
  }
}

/** It costs a second validation, so only a test's app does this. */
async function refuseMisfit({ name, returns }: AnyOperation, value: unknown): Promise<void> {
  const { error } = returns ? await z.safeParseAsync(returns, value ?? undefined) : {}
  // Both transports send a missing value as null.
  if (!error || !returns || (await z.safeParseAsync(returns, value ?? null)).success) return
  const faults = error.issues.map(
    ({ path, message }) => `${['returns', ...path.map(String)].join('.')}: ${message}`,
  )
  throw new TypeError(`The operation ${name} gave a value that does not fit. ${faults.join('. ')}`)
}

type Referring = Pick<Registry, 'canReferTo'>

const hasReference = (shape: Shape): boolean =>
  (shape.kind === 'id' && shape.reference !== undefined) || partsOf(shape).some(hasReference)

/** As in a record, a reference must lead to something that the caller may read. */
async function unknownReferences(
  app: Referring,
  ctx: Ctx,
  shape: Shape,
  value: unknown,
  path: Issue['path'],
): Promise<Issue[]> {
  if (shape.kind === 'id' && shape.reference && typeof value === 'string') {
    const { to } = shape.reference
    return (await app.canReferTo(ctx, to, value)) ? [] : [{ path, ...noSuch(to) }]
  }
  const parts = Object.entries(isObject(value) || isList(value) ? value : {}).map(async ([key, inner]) => {
    const part = shape.kind === 'list' ? shape.item : memberOf(shape, key)
    return part ? unknownReferences(app, ctx, part, inner, [...path, isList(value) ? Number(key) : key]) : []
  })
  return (await Promise.all(parts)).flat()
}

type Run = (ctx: Ctx, input: Record<string, unknown>, exchange: Exchange) => ResultAsync<unknown, AppError>

/** All that follows validation, for both transports. */
export function runnerOf(app: Referring, spec: AnyOperation, checksReturns = false): Run {
  const shape = shapeOf(z.object(spec.input), `operation(${spec.name}).input`, 'input')
  const refers = hasReference(shape)
  const subjects = parametersIn(spec.url).flatMap((name) => {
    const member = memberOf(shape, name)
    return member?.kind === 'id' && member.reference ? [{ name, entity: member.reference.to }] : []
  })
  return (ctx, input, exchange) =>
    attempt(async () => {
      const issues = refers ? await unknownReferences(app, ctx, shape, input, []) : []
      // What the path names is the subject, and not just a value.
      const missing = subjects.find(({ name }) => issues.some(({ path }) => path[0] === name))
      if (missing)
        return err(errors.notFound({ entity: missing.entity, id: String(input[missing.name]).slice(0, 100) }))
      if (issues.length > 0) return err(invalid(issues))
      const value = await unwrapped(attempt(() => spec.run(ctx, input, callIn(exchange))))
      if (checksReturns) await refuseMisfit(spec, value)
      return ok(value)
    })
}
