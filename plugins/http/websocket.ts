import type { IncomingMessage } from 'node:http'
import websocket from '@fastify/websocket'
import fp from 'fastify-plugin'
import { GRAPHQL_TRANSPORT_WS_PROTOCOL } from 'graphql-ws'
import { errors } from '../../src/core/errors/errors.js'
import { DUET, FAIL } from '../../src/core/request/keys.js'
import { recordOf } from '../ctx.js'
import { writeLine } from '../request-logger.js'
import { closeIfRefusedUpgrade, trackUpgrades } from './upgrades.js'

const MAX_MESSAGE_BYTES = 2 ** 20
const MAX_SOCKETS = 10_000
const GOING_AWAY = 1001
const CLOSE_GRACE_MS = 1000

declare module 'fastify' {
  interface FastifyContextConfig {
    /** @internal */
    takesSockets?: boolean
  }
}

export const websocketPlugin = fp(
  async (app) => {
    app.addHook('onRoute', (route) => {
      if (route.websocket || route.wsHandler) route.config = { ...route.config, takesSockets: true }
    })
    const closeUpgrades = trackUpgrades(app.server)
    await app.register(websocket, {
      options: {
        maxPayload: MAX_MESSAGE_BYTES,
        // Some clients offer the older protocol first.
        handleProtocols: (offered) =>
          offered.has(GRAPHQL_TRANSPORT_WS_PROTOCOL)
            ? GRAPHQL_TRANSPORT_WS_PROTOCOL
            : ([...offered][0] ?? false),
      },
      // ws has begun to close the socket, with the code that fits. The default handler would log and cut that off.
      errorHandler: (_error, socket) => {
        socket.close(1011)
      },
      async preClose(): Promise<void> {
        const closing = [...sockets.clients].map(async (socket) => {
          const timer = setTimeout(() => {
            socket.terminate()
          }, CLOSE_GRACE_MS)
          socket.close(GOING_AWAY, 'The service is shutting down')
          await new Promise((resolve) => socket.once('close', resolve))
          clearTimeout(timer)
        })
        await Promise.all(closing)
        closeUpgrades()
      },
    })

    const sockets = app.websocketServer
    sockets.on('headers', (headers, raw) => {
      const [reply] = app[DUET].openReplies.where((request) => request.raw === raw)
      if (!reply) return
      headers.push(`x-request-id: ${recordOf(reply.request).id}`)
      writeLine(reply, 101)
    })
    app.addHook('onRequest', (request, reply, next) => {
      const reason = request.ws
        ? handshakeFault(request.headers, request.routeOptions.config.takesSockets)
        : undefined
      if (reason) reply[FAIL](errors.badRequest({ reason }))
      else if (request.ws && sockets.clients.size >= MAX_SOCKETS)
        reply[FAIL](errors.unavailable({ reason: 'too many sockets are open' }))
      else next()
    })
    app.addHook('onResponse', (request, _reply, next) => {
      closeIfRefusedUpgrade(request.raw)
      next()
    })
  },
  { name: 'duet-websocket', dependencies: ['duet-error-mapper'] },
)

/** Caught here, since ws would answer in a form of its own and leave no line. */
function handshakeFault(headers: IncomingMessage['headers'], takesSockets?: boolean): string | undefined {
  if (!takesSockets) return 'This route does not take a WebSocket'
  const isSound =
    headers['sec-websocket-version'] === '13' && /^[+/\w]{22}==$/.test(headers['sec-websocket-key'] ?? '')
  return isSound ? undefined : 'The WebSocket handshake is not valid'
}
