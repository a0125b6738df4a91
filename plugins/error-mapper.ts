import { STATUS_CODES } from 'node:http'
import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { invalid } from '../src/core/definition/validation.js'
import { type AppError, kindOf } from '../src/core/errors/define-error.js'
import { errors, type Issue } from '../src/core/errors/errors.js'
import { asAppError, Fault, fromThrown, isResult } from '../src/core/errors/results.js'
import { isObject } from '../src/core/helpers/objects.js'
import { DUET, FAIL } from '../src/core/request/keys.js'
import type { PublicError } from '../src/core/request/request-record.js'
import { recordOf } from './ctx.js'
import { SECURITY_HEADERS } from './guards/security-headers.js'
import { addErrorFormats, formatted } from './http/error-format.js'

const PROBLEM_TYPE = 'application/problem+json; charset=utf-8'
const JSON_TYPE = 'application/json; charset=utf-8'

declare module 'fastify' {
  interface FastifyReply {
    /** Answers with the error's public form, and keeps the raw error for the log. */
    fail(error: AppError): FastifyReply
    /** @internal */
    [FAIL](error: AppError): FastifyReply
  }
  interface FastifyContextConfig {
    /** @internal Errors of this route take the GraphQL form. */
    graphql?: boolean
  }
}

const problemOf = ({ status, message, members }: PublicError): string =>
  JSON.stringify({ title: STATUS_CODES[status] ?? 'Error', status, detail: message, ...members })

/** A whole answer, for where no hook has set the usual headers. */
export function bareProblem(shown: PublicError): { headers: Record<string, string>; body: string } {
  const body = problemOf(shown)
  const own = {
    'x-request-id': shown.members.req_id,
    'content-type': PROBLEM_TYPE,
    'content-length': String(Buffer.byteLength(body)),
  }
  return { headers: { ...SECURITY_HEADERS, ...own }, body }
}

function fail(reply: FastifyReply, error: AppError): FastifyReply {
  const shown = recordOf(reply.request).report(error)
  if (reply.sent) return reply
  reply.code(shown.status).header('cache-control', 'no-store')
  // These described the answer that is not coming.
  for (const name of ['etag', 'link', 'location', 'content-disposition', 'last-modified'])
    reply.removeHeader(name)
  // A plugin that refuses the request knows better how long to wait.
  const hasWait = !('retryAfter' in error) && reply.hasHeader('retry-after')
  if (shown.retryAfter !== undefined && !hasWait) reply.header('retry-after', shown.retryAfter)
  if (shown.status === 401) reply.header('www-authenticate', 'Bearer')
  if (reply.request.routeOptions.config.graphql)
    return reply
      .type(JSON_TYPE)
      .send(JSON.stringify({ errors: [{ message: shown.message, extensions: shown.members }] }))
  // The console reads only this form.
  const format =
    'duet-console' in reply.request.headers ? undefined : reply.server[DUET].errorFormatOf(reply.server)
  let own: ReturnType<typeof formatted> | undefined
  try {
    own = format && formatted(format, shown)
  } catch (cause) {
    recordOf(reply.request).report(errors.internal({ cause }))
  }
  return own
    ? reply.code(own.status).type(JSON_TYPE).send(own.body)
    : reply.type(PROBLEM_TYPE).send(problemOf(shown))
}

const schemaIssues = ({ validation = [] }: FastifyError): Issue[] =>
  validation.map(({ instancePath, params, keyword, message = 'Invalid value' }) => ({
    path: [...instancePath.split('/').slice(1), params.missingProperty].filter(
      (step) => typeof step === 'string',
    ),
    code: keyword,
    message,
  }))

const isFastifyError = (thrown: unknown): thrown is FastifyError =>
  thrown instanceof Error &&
  'code' in thrown &&
  typeof thrown.code === 'string' &&
  thrown.code.startsWith('FST_')

/** Puts Fastify's own refusals into Duet's words. */
function classify(thrown: unknown, request: FastifyRequest): AppError {
  if (thrown instanceof Error && thrown === request.raw.errored) {
    return errors.badRequest({ reason: 'The request broke off', cause: thrown })
  }
  if (!isFastifyError(thrown)) return fromThrown(thrown)
  switch (thrown.code) {
    case 'FST_ERR_VALIDATION':
      return invalid(schemaIssues(thrown))
    case 'FST_ERR_CTP_BODY_TOO_LARGE':
      return errors.payloadTooLarge({
        why: "the body passes the route's bodyLimit",
        advice: request.routeOptions.config.takesFile?.tooLarge,
      })
    case 'FST_ERR_CTP_INVALID_MEDIA_TYPE':
      return errors.unsupportedMediaType({ reason: 'Send the body as application/json' })
    case 'FST_ERR_CTP_INVALID_CONTENT_LENGTH':
      return errors.badRequest({ reason: 'The body does not match its Content-Length' })
    default:
      if (thrown.code.startsWith('FST_JWT_') && thrown.statusCode === 401)
        return errors.unauthenticated({ reason: thrown.code })
      return fromThrown(thrown)
  }
}

/** For when sending has itself failed, in an `onSend` hook or on a bad header. It goes past every hook. */
function failDirectly(reply: FastifyReply, thrown: unknown): FastifyReply {
  const record = recordOf(reply.request)
  const shown = record.report(errors.internal({ cause: thrown }))
  if (reply.raw.headersSent) {
    reply.raw.destroy()
    return reply
  }
  const { headers, body } = bareProblem(shown)
  reply.hijack().raw.writeHead(shown.status, headers).end(body)
  return reply
}

export const errorMapperPlugin = fp(
  (app, _options, done) => {
    function failWith(this: FastifyReply, error: AppError): FastifyReply {
      return fail(this, asAppError(error))
    }
    addErrorFormats(app)
    app.decorateReply(FAIL, failWith)
    app.decorateReply('fail', failWith)
    // Fastify calls this once for a request. If the answer then fails too, Fastify's own handler takes over and
    // sends the raw error, so a second `send` is intercepted.
    app.setErrorHandler((thrown, request, reply) => {
      // A body that was too slow or malformed has had its answer and its line.
      if (recordOf(request).written && thrown === request.raw.errored) return
      const send = reply.send.bind(reply)
      reply.send = (payload) => {
        reply.send = (second) => failDirectly(reply, second)
        return send(payload)
      }
      const error = classify(thrown, request)
      // A refusal may bring headers, such as the Content-Range of a 416.
      if (kindOf(error).status < 500 && isObject(error.cause) && isObject(error.cause.headers))
        for (const [name, value] of Object.entries(error.cause.headers)) reply.header(name, value)
      fail(reply, error)
    })
    // A plain route that returns a Result would otherwise send its raw error, or a record's hidden fields.
    app.addHook('preSerialization', (_request, _reply, payload, next) => {
      if (!isResult(payload)) next(null, payload)
      else if (payload.isErr()) next(new Fault(asAppError(payload.error)))
      else next(new TypeError('Only a route made with app.rest can return an Ok'))
    })
    done()
  },
  { name: 'duet-error-mapper', dependencies: ['duet-request-logger'] },
)
