import type { Socket } from 'node:net'
import { type FastifyReply, type FastifyRequest, LogController } from 'fastify'
import fp from 'fastify-plugin'
import type { AppError } from '../src/core/errors/define-error.js'
import { errors } from '../src/core/errors/errors.js'
import { aFunction, checkOptions } from '../src/core/helpers/options.js'
import type { Ctx } from '../src/core/request/ctx.js'
import { DUET } from '../src/core/request/keys.js'
import type { Written } from '../src/core/request/meter.js'
import { type RequestListener, RequestLog } from '../src/core/request/request-log.js'
import { RequestSpan } from '../src/core/request/tracing.js'
import { recordOf } from './ctx.js'
import { OpenReplies } from './http/open-replies.js'

const CLIENT_LEFT = 499

// How long the line of an abandoned request waits for the handler, whose errors belong in it.
const HANDLER_GRACE_MS = 2000

declare module 'fastify' {
  interface FastifyInstance {
    /** Calls the listener just before each request's line is written, operations on a socket included. */
    onRequestLog(listener: RequestListener): void
  }
  interface FastifyReply {
    readonly rawErrors: readonly AppError[]
  }
}

/** @internal */
declare module '../src/core/request/keys.js' {
  interface Internals {
    requestLog: RequestLog
    /** Each adds to a line that an admin looks up, from what its request has written. */
    lineDetails: ((ctx: Ctx, written: Written) => Promise<object>)[]
    openReplies: OpenReplies
  }
}

/** Fastify's own lines about a request would be second ones. The errors in them go into the first. */
export class OneLineLogController extends LogController {
  constructor() {
    super({ disableRequestLogging: true, requestIdLogLabel: 'req_id' })
  }

  override streamError(error: Error, request: FastifyRequest): void {
    if (!('code' in error) || error.code !== 'ERR_STREAM_PREMATURE_CLOSE') keep(error, request)
  }

  override replyAlreadySent = keep
  override promiseRejectedAfterSent = keep
  override headStreamError = keep
}

function keep(cause: unknown, request: FastifyRequest): void {
  recordOf(request).report(errors.internal({ cause }))
}

export function writeLine(reply: FastifyReply, status = reply.statusCode): void {
  const { request, server } = reply
  const record = recordOf(request)
  server[DUET].openReplies.delete(reply)
  server[DUET].requestLog.write(record, { status, route: request.routeOptions.url, headers: request.headers })
  record.lateLog = server[DUET].requestLog
}

/** Fastify skips `onResponse` when the client leaves before the response is out. */
function logIfAbandoned(reply: FastifyReply): void {
  const record = recordOf(reply.request)
  if (record.written || record.aborted) return
  record.aborted = true
  const isAnswered = reply.raw.headersSent || !reply.request.raw.complete
  const status = reply.raw.headersSent ? reply.statusCode : CLIENT_LEFT
  // Even then one turn passes first, in which a broken stream reports its error.
  setTimeout(writeLine, isAnswered ? 0 : HANDLER_GRACE_MS, reply, status).unref()
}

export const requestLoggerPlugin = fp(
  (app, _options, done) => {
    const log = new RequestLog(app.log)
    const open = new OpenReplies()
    app[DUET].requestLog = log
    app[DUET].lineDetails = []
    app[DUET].openReplies = open
    app.decorate('onRequestLog', (listener: RequestListener) => {
      checkOptions('onRequestLog', aFunction, listener)
      log.listeners.push(listener)
    })
    app.decorateReply('rawErrors', {
      getter() {
        return recordOf(this.request).errors
      },
    })

    // Watched on the socket, since a pipelined request's response hears nothing when it closes.
    const watched = new WeakSet<object>()
    const watch = (socket: Socket): void => {
      watched.add(socket)
      socket.once('close', () => {
        for (const reply of open.where(({ raw }) => raw.socket === socket)) logIfAbandoned(reply)
      })
    }
    app.addHook('onRequest', (request, reply, next) => {
      if (!watched.has(request.raw.socket)) watch(request.raw.socket)
      open.add(reply)
      const record = recordOf(request)
      reply.header('x-request-id', record.id)
      record.span = RequestSpan.start(request.method, request.routeOptions.url, request.headers)
      if (record.span) record.span.run(next)
      else next()
    })
    app.addHook('onSend', (request, reply, _payload, next) => {
      if (recordOf(request).aborted) writeLine(reply, CLIENT_LEFT)
      next()
    })
    app.addHook('onResponse', (_request, reply, next) => {
      writeLine(reply)
      next()
    })
    app.addHook('onClose', (_app, next) => {
      for (const reply of open.where(() => true)) {
        recordOf(reply.request).aborted = true
        writeLine(reply, CLIENT_LEFT)
      }
      next()
    })
    done()
  },
  { name: 'duet-request-logger', dependencies: ['duet-ctx'] },
)
