import { finished, Readable } from 'node:stream'
import type { FastifyReply, onSendHookHandler } from 'fastify'
import { rememberHead } from '../http/reply-state.js'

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

/** Stops a handler's answer before it leaves, so that it can be let go or replaced. */
export class HeldReply {
  #held: Held | undefined
  #goPast = (): void => undefined
  readonly #restoreHead: () => void
  // The error mapper replaces `send` once a handler has thrown.
  readonly #methods: Pick<FastifyReply, 'send' | 'hijack'>

  constructor(
    private readonly reply: FastifyReply,
    alwaysAnswers: boolean,
  ) {
    this.#restoreHead = rememberHead(reply)
    this.#methods = { send: reply.send.bind(reply), hijack: reply.hijack.bind(reply) }
    finished(reply.raw, () => {
      if (reply.raw.headersSent) this.#goPast()
      else if (!alwaysAnswers) setTimeout(() => this.#goPast(), ABANDONED_AFTER_MS).unref()
    })
  }

  /** Gives nothing if the answer has gone past Fastify's hooks. */
  async capture(handle: () => void): Promise<Held | undefined> {
    const { reply } = this
    return (this.#held = await new Promise<Held | undefined>((resolve) => {
      this.#goPast = () => resolve(undefined)
      reply.hijack = () => {
        resolve(undefined)
        return this.#methods.hijack()
      }
      // As without a hold, the first answer counts.
      holders.set(reply, ({ payload, release }) => {
        const restoreHead = rememberHead(reply)
        // Fastify will find the error on the stream.
        if (payload instanceof Readable) payload.on('error', () => undefined)
        const letGo = (): void => {
          restoreHead()
          release()
        }
        resolve({ payload, release: letGo })
      })
      handle()
    }))
  }

  release(): void {
    holders.delete(this.reply)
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
