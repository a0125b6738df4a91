import { finished, Readable } from 'node:stream'
import type { FastifyReply, onSendHookHandler } from 'fastify'
import { Fault, fromThrown } from '../../src/core/errors/results.js'
import { unavailable } from '../../src/db/connection/statements.js'
import { copyOf, rememberHead } from '../http/reply-state.js'

// A plain route may never answer a client that has left.
const ABANDONED_AFTER_MS = 30_000

export interface Held {
  payload: unknown
  /** Lets the answer go on its way. */
  release: () => void
}

const holders = new WeakMap<FastifyReply, (held: Held) => void>()

export const holdAnswers: onSendHookHandler = (_request, reply, payload, next) => {
  const hold = holders.get(reply)
  if (hold) hold({ payload, release: next })
  else next()
}

/** Sends what a handler gives or throws, as Fastify does. */
async function runHandler(
  reply: FastifyReply,
  handle: () => unknown,
  hasAnswered: () => boolean,
): Promise<void> {
  try {
    const given = handle()
    const value: unknown = await given
    const hasEnded = value !== undefined || (given !== undefined && !reply.raw.headersSent)
    if (hasEnded && !hasAnswered() && !reply.sent) reply.send(value)
  } catch (thrown) {
    reply.send(thrown instanceof Error ? thrown : new Fault(fromThrown(thrown)))
  }
}

/** Stops a handler's answer before it leaves, so that it can be let go or replaced. */
export class HeldReply {
  #held: Held | undefined
  readonly #restoreHead: () => void
  // The error mapper replaces `send` once a handler has thrown.
  readonly #methods: Pick<FastifyReply, 'send' | 'then'>

  constructor(
    private readonly reply: FastifyReply,
    private readonly alwaysAnswers: boolean,
  ) {
    this.#restoreHead = rememberHead(reply)
    this.#methods = {
      send: reply.send.bind(reply),
      then: reply.then.bind(reply),
    }
  }

  /** Gives nothing if the answer has gone past Fastify's hooks. */
  async capture(handle: () => unknown): Promise<Held | undefined> {
    const { reply } = this
    if (reply.sent) throw unavailable('the request was answered while it waited its turn')
    let hasAnswered = false
    const answer = new Promise<Held | undefined>((resolve) => {
      const settle = (held?: Held): void => {
        hasAnswered = true
        stopWatching()
        resolve(held)
      }
      const stopWatching = finished(reply.raw, () => {
        if (reply.raw.headersSent || reply.sent) settle()
        else if (!this.alwaysAnswers) setTimeout(settle, ABANDONED_AFTER_MS).unref()
      })
      // As without a hold, the first answer counts.
      holders.set(reply, ({ payload, release }) => {
        const { statusCode } = reply
        const headers = copyOf(reply.getHeaders())
        // Fastify will find the error on the stream.
        if (payload instanceof Readable) payload.on('error', () => undefined)
        const letGo = (): void => {
          reply.removeHeader('set-cookie').code(statusCode).headers(headers)
          release()
        }
        settle({ payload, release: letGo })
      })
    })
    // The answer leaves after the commit, which may be waiting for a handler that awaits its reply.
    reply.then = (onAnswered) => void answer.then(() => onAnswered())
    void runHandler(reply, handle, () => hasAnswered)
    return (this.#held = await answer)
  }

  release(): void {
    holders.delete(this.reply)
    this.reply.then = this.#methods.then
    this.#held?.release()
  }

  /** Makes the reply as it was before the handler ran. */
  discard(): void {
    holders.delete(this.reply)
    if (this.#held?.payload instanceof Readable) this.#held.payload.destroy()
    this.#held = undefined
    Object.assign(this.reply, this.#methods)
    if (!this.reply.raw.headersSent) this.#restoreHead()
  }
}
