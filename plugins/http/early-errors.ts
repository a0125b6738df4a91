// Errors that arise before Fastify has a route, and so before any hook.
import { Server, STATUS_CODES } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { AppError } from '../../src/core/errors/define-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { isList } from '../../src/core/helpers/objects.js'
import { badlyEncodedUrl } from '../../src/core/helpers/text.js'
import { DUET } from '../../src/core/request/keys.js'
import { RequestRecord } from '../../src/core/request/request-record.js'
import { recordOf } from '../ctx.js'
import { bareProblem } from '../error-mapper.js'
import { writeLine } from '../request-logger.js'
import { closeIfRefusedUpgrade } from './upgrades.js'

const LINGER_MS = 1000

/** @internal */
declare module 'fastify' {
  interface FastifyContextConfig {
    /** Its body may take any time. The route itself ends one that stands still. */
    isStreamed?: boolean
  }
}

export function onFrameworkError(cause: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
  const record = recordOf(request)
  // Fastify's message repeats the URL, query string and all, so it is not kept for these two.
  const known: Record<string, AppError> = {
    FST_ERR_BAD_URL: badlyEncodedUrl(),
    FST_ERR_MAX_PARAM_LENGTH: errors.notFound({ entity: 'Route' }),
  }
  const shown = record.report(known[cause.code] ?? errors.internal({ cause }))
  request.server[DUET].requestLog.write(record, { status: shown.status, headers: request.headers })
  const { headers, body } = bareProblem(shown)
  reply.raw.once('finish', () => {
    closeIfRefusedUpgrade(request.raw)
  })
  reply.code(shown.status).headers(headers).send(body)
}

function classify(code: string): AppError | undefined {
  // Node's error holds the raw packet, cookies included, so only its code is kept.
  const cause = { code }
  if (code === 'HPE_HEADER_OVERFLOW') return errors.headersTooLarge({ cause })
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') return errors.requestTimeout({ cause })
  const isMalformed = code.startsWith('HPE_') && code !== 'HPE_INVALID_EOF_STATE'
  return isMalformed ? errors.badRequest({ reason: 'The request is not valid HTTP', cause }) : undefined
}

export function onClientError(app: FastifyInstance, { code }: { code?: string }, socket: Socket): void {
  if (socket.writableEnded) return
  const error = classify(code ?? '')
  const replies = app[DUET].openReplies.where(({ raw }) => raw.socket === socket)
  const isStreaming = ({ request }: FastifyReply): boolean =>
    request.routeOptions.config.isStreamed === true && !request.raw.complete
  if (error?.code === errors.requestTimeout.code && replies.some(isStreaming)) return
  if (
    !error ||
    !socket.writable ||
    socket.bytesRead === 0 ||
    replies.some((reply) => reply.raw.headersSent)
  ) {
    socket.destroy()
    return
  }
  // When the fault is in a body, its request has an id already.
  const unfinished = replies.find(({ request }) => !request.raw.complete)
  const record = unfinished ? recordOf(unfinished.request) : new RequestRecord(undefined, undefined)
  const shown = record.report(error)
  if (unfinished) writeLine(unfinished, shown.status)
  else app[DUET].requestLog.write(record, { status: shown.status })

  const { headers, body } = bareProblem(shown)
  const head = Object.entries({ ...headers, connection: 'close' }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  )
  socket.end(`HTTP/1.1 ${shown.status} ${STATUS_CODES[shown.status] ?? ''}\r\n${head.join('')}\r\n${body}`)
  // Closing at once, with input unread, would reset the connection before the client had the answer.
  setTimeout(() => socket.destroy(), LINGER_MS).unref()
}

const isServer = (value: unknown): value is Server => value instanceof Server

/** Routes what Node would answer by itself, with no id and no line. */
export function catchEarlyErrors(app: FastifyInstance): void {
  const expect = (server: Server): Server =>
    server.on('checkExpectation', (request, response) => app.routing(request, response))
  expect(app.server)
  // On "localhost" Fastify runs a second server, for the other IP version, and gives it no clientError handler.
  app.addHook('onListen', (done) => {
    const key = Object.getOwnPropertySymbols(app).find(
      ({ description }) => description === 'fastify.serverBindings',
    )
    const servers: unknown = key && Reflect.get(app, key)
    for (const server of isList(servers) ? servers.filter(isServer) : []) {
      expect(server).on('clientError', (...event) => app.server.emit('clientError', ...event))
    }
    done()
  })
}
