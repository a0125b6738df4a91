// One request to a receiver, signed as Standard Webhooks says.
import { createHmac } from 'node:crypto'
import { once } from 'node:events'
import { type IncomingMessage, Agent as PlainAgent, request as plainRequest } from 'node:http'
import { Agent as TlsAgent, request as tlsRequest } from 'node:https'
import { isIP, type LookupFunction } from 'node:net'
import { hostOf, type ResolveHost } from './addresses.js'
import { SECRET_PREFIX } from './webhook.js'

const MAX_ANSWER_BYTES = 65_536
/** Shorter than most servers keep a connection, so that none is used as it closes. */
const IDLE_MS = 2000

export interface Message {
  id: string
  url: string
  secret: string
  body: string
  signal: AbortSignal
}

function headersOf({ id, secret, body }: Message): Record<string, string> {
  const timestamp = String(Math.floor(Date.now() / 1000))
  const key = Buffer.from(secret.slice(SECRET_PREFIX.length), 'base64')
  return {
    'content-type': 'application/json',
    'content-length': String(Buffer.byteLength(body)),
    'user-agent': 'Duet',
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64')}`,
  }
}

/** Only the status counts. The rest is read so that the connection can be used again, unless it is long or slow. */
function discard(response: IncomingMessage): void {
  let bytes = 0
  const timer = setTimeout(() => response.destroy(), IDLE_MS).unref()
  response
    .on('data', ({ length }: Buffer) => (bytes += length) > MAX_ANSWER_BYTES && response.destroy())
    .on('error', () => undefined)
    .on('close', () => clearTimeout(timer))
}

export class Sender {
  readonly #plain: PlainAgent
  readonly #tls: TlsAgent

  constructor(private readonly resolve: ResolveHost) {
    // The socket connects to the very addresses that were checked.
    const lookup: LookupFunction = (host, { all }, done) =>
      void resolve(host).then(
        (found) => (all ? done(null, found) : done(null, found[0]?.address ?? '', found[0]?.family)),
        (cause: unknown) => done(cause instanceof Error ? cause : new Error(String(cause)), ''),
      )
    const options = { keepAlive: true, timeout: IDLE_MS, lookup }
    this.#plain = new PlainAgent(options)
    this.#tls = new TlsAgent(options)
  }

  /** Gives the answer's status. It follows no redirect. */
  async post(message: Message): Promise<number> {
    const url = new URL(message.url)
    // Node looks up only names.
    if (isIP(hostOf(url))) await this.resolve(hostOf(url))
    const [send, agent] = url.protocol === 'https:' ? [tlsRequest, this.#tls] : [plainRequest, this.#plain]
    const request = send(url, { method: 'POST', agent, headers: headersOf(message), signal: message.signal })
    let status = 0
    request
      .on('error', () => undefined)
      .on('response', (response) => {
        status = response.statusCode ?? 0
        discard(response)
      })
    await once(request.end(message.body), 'response')
    return status
  }

  close(): void {
    for (const agent of [this.#plain, this.#tls]) agent.destroy()
  }
}
