// Node hands over the socket of a request that asks for an upgrade, and neither times it out nor closes it.
import { IncomingMessage, type Server } from 'node:http'
import type { Duplex } from 'node:stream'

/**
 * Once anything listens for upgrades, Node hands it every request with an Upgrade header and stops reading the
 * body. That would break clients which offer h2c, as Java's does by default. This keeps upgrades to WebSocket.
 */
export class WebSocketOnlyUpgrade extends IncomingMessage {
  declare private wantsUpgrade: boolean

  get upgrade(): boolean {
    return (
      this.wantsUpgrade &&
      (this.method === 'CONNECT' ||
        (this.method === 'GET' && this.headers.upgrade?.toLowerCase() === 'websocket'))
    )
  }

  set upgrade(wanted: boolean) {
    this.wantsUpgrade = wanted
  }
}

/** Call it once an answer is out. @fastify/websocket does the same, but only if its own first hook has run. */
export function closeIfRefusedUpgrade(request: IncomingMessage): void {
  if (request instanceof WebSocketOnlyUpgrade && request.upgrade) request.socket.destroy()
}

/** Gives a function that closes each such socket that is still open, and any that comes later. */
export function trackUpgrades(server: Server): () => void {
  const sockets = new Set<Duplex>()
  let isClosed = false
  server.on('upgrade', (_request, socket) => {
    if (isClosed) socket.destroy()
    else sockets.add(socket.once('close', () => sockets.delete(socket)))
  })
  return () => {
    isClosed = true
    for (const socket of sockets) socket.destroy()
  }
}
