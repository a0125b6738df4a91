import type { FastifyReply, FastifyRequest, preHandlerHookHandler } from 'fastify'
import fp from 'fastify-plugin'
import { errors } from '../../src/core/errors/errors.js'
import { Fault, fromThrown, orThrow } from '../../src/core/errors/results.js'
import { CTX, DUET, FAIL } from '../../src/core/request/keys.js'
import { ANY_KEY, requireScope } from '../../src/core/request/scopes.js'
import { KeyedRequests, type Run } from '../../src/services/idempotency/keyed-requests.js'
import { ReceiptRecord } from '../../src/services/idempotency/receipts.js'
import { SAFE_METHODS } from '../auth/auth.js'
import { recordOf } from '../ctx.js'
import { describeRun, replay } from './answers.js'
import { HeldReply, holdAnswers } from './held-reply.js'
import { contentOf } from './request-content.js'

const MAX_KEY_LENGTH = 255

declare module 'fastify' {
  interface FastifyContextConfig {
    /** @internal The handler is Duet's: it always answers, and can run again. */
    isDuets?: boolean
    /** @internal What stands for the body when two requests are compared. Nothing, if it asks for no write. */
    writeIn?: (request: FastifyRequest) => unknown
  }
}

/** One request that has a key. */
class Exchange {
  readonly #held: HeldReply
  readonly #restoreRecord: () => void
  #hasRun = false

  constructor(
    private readonly request: FastifyRequest,
    private readonly reply: FastifyReply,
    private readonly toHandler: () => void,
  ) {
    this.#held = new HeldReply(reply, request.routeOptions.config.isDuets === true)
    this.#restoreRecord = recordOf(request).remember()
  }

  async serve(requests: KeyedRequests, key: string, body: unknown): Promise<void> {
    const { request, reply } = this
    const ctx = request[CTX]
    try {
      const earlier = await requests.serve(ctx, { key, content: contentOf(request, body), run: this.#run })
      if (!earlier) {
        this.#held.release()
        return
      }
      this.#startOver()
      orThrow(ctx.user)
      // Such a route leaves the scopes to what it calls, and a replay calls nothing.
      if (request.routeOptions.config.keyScope === ANY_KEY)
        for (const scope of earlier.scopes) requireScope(ctx, scope)
      if (!reply.sent) replay(reply, earlier)
    } catch (thrown) {
      this.#startOver()
      reply[FAIL](fromThrown(thrown))
    }
  }

  readonly #run = async (): Promise<Run> => {
    const { request, reply } = this
    const { config, handler } = request.routeOptions
    let handle = this.toHandler
    if (this.#hasRun) {
      // A plain route may have used up the body's stream.
      if (!config.isDuets || reply.sent)
        throw new Fault(errors.unavailable({ reason: 'another writer came first' }))
      this.#startOver()
      handle = () =>
        void Promise.resolve(handler.call(request.server, request, reply)).catch((thrown: unknown) =>
          reply[FAIL](fromThrown(thrown)),
        )
    }
    this.#hasRun = true
    const before = structuredClone(reply.getHeaders())
    return describeRun(reply, before, await this.#held.capture(handle))
  }

  #startOver(): void {
    this.#held.discard()
    this.#restoreRecord()
  }
}

/** Gives a repeat of a write the first answer. It stands last before each handler, so every hook can still refuse. */
export const idempotencyPlugin = fp(
  (app, _options, done) => {
    const { database, registry, secret } = app[DUET]
    registry.add(ReceiptRecord)
    const requests = new KeyedRequests(database, secret)

    const honourIdempotencyKey: preHandlerHookHandler = (request, reply, next) => {
      const key = request.headers['idempotency-key']
      if (typeof key !== 'string' || SAFE_METHODS.has(request.method) || !request[CTX].identity.hasToken) {
        next()
      } else if (key === '' || key.length > MAX_KEY_LENGTH) {
        reply[FAIL](errors.badRequest({ reason: `An Idempotency-Key has 1 to ${MAX_KEY_LENGTH} characters` }))
      } else {
        const { writeIn } = request.routeOptions.config
        const body = writeIn ? writeIn(request) : request.body
        if (writeIn && body === undefined) next()
        else void new Exchange(request, reply, next).serve(requests, key, body)
      }
    }
    app.addHook('onRoute', (route) => {
      if ([route.method].flat().some((method) => !SAFE_METHODS.has(method)))
        route.preHandler = [route.preHandler ?? [], honourIdempotencyKey].flat()
    })
    app.addHook('onSend', holdAnswers)
    done()
  },
  { name: 'duet-idempotency', dependencies: ['duet-auth', 'duet-error-mapper'] },
)
