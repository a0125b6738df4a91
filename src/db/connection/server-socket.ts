import { WebSocket } from 'ws'

export const CONNECT_TIMEOUT_MS = 5000

/** The SDK's socket to a server. */
export class ServerSocket extends WebSocket {
  constructor(url: string, protocols?: string[]) {
    // ws would end the connection over one answer above 100 MiB. Sizes are bounded where the calls are made.
    super(url, protocols, { handshakeTimeout: CONNECT_TIMEOUT_MS, maxPayload: 0 })
    this.once('upgrade', ({ socket }) => this.once('open', () => socket.on('data', () => this.emit('bytes'))))
  }

  /** The SDK takes a "ping" as a sign of life. So are any bytes: the answer to its own ping may be behind many. */
  override addEventListener(type: string, listener: unknown): void {
    // ws types this by the name of the event, and knows no "ping".
    const call = listener as () => void
    if (type === 'ping') this.on('bytes', call)
    else super.addEventListener(type as 'open', call)
  }

  /** A polite close waits 30 seconds for a server that has gone silent. */
  override close(): void {
    this.terminate()
  }
}
