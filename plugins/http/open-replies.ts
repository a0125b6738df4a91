import type { FastifyReply, FastifyRequest } from 'fastify'
import { recordOf } from '../ctx.js'

/**
 * The replies whose line is still to come. Not a Set: V8 chains a Set's outgrown tables together, which carried
 * every request into the old generation and made each minor collection several times as long.
 */
export class OpenReplies {
  readonly #replies: FastifyReply[] = []

  get size(): number {
    return this.#replies.length
  }

  add(reply: FastifyReply): void {
    recordOf(reply.request).slot = this.#replies.push(reply) - 1
  }

  delete(reply: FastifyReply): void {
    const { slot } = recordOf(reply.request)
    if (this.#replies[slot] !== reply) return
    const last = this.#replies.pop()
    if (!last || last === reply) return
    this.#replies[slot] = last
    recordOf(last.request).slot = slot
  }

  where(test: (request: FastifyRequest) => boolean): FastifyReply[] {
    return this.#replies.filter(({ request }) => test(request))
  }
}
