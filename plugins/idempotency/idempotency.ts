import type { FastifyReply, FastifyRequest, RouteHandlerMethod } from 'fastify'
import fp from 'fastify-plugin'
import { errors } from '../../src/core/errors/errors.js'
import { fromThrown, orThrow } from '../../src/core/errors/results.js'
import { named } from '../../src/core/helpers/named.js'
import { CTX, DUET, FAIL } from '../../src/core/request/keys.js'
import { ANY_KEY, requireScope } from '../../src/core/request/scopes.js'
import { KeyedRequests } from '../../src/services/idempotency/keyed-requests.js'
import { ReceiptRecord } from '../../src/services/idempotency/receipts.js'
import { SAFE_METHODS } from '../auth/auth.js'
import { recordOf } from '../ctx.js'
import { replay, watchRun } from './answers.js'
import { HeldReply, holdAnswers } from './held-reply.js'
import { contentOf } from './request-content.js'

const MAX_KEY_LENGTH = 255

/** The IETF's draft sends it as a quoted string, and most clients bare. */
function keyIn(header: unknown): string | undefined {
  if (typeof header !== 'string') return undefined
  return /^"((?:[^"\\]|\\["\\])*)"$/.exec(header)?.[1]?.replace(/\\(.)/g, '$1') ?? header
}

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

  constructor(
    private readonly request: FastifyRequest,
    private readonly reply: FastifyReply,
    private readonly handle: () => unknown,
  ) {
    this.#held = new HeldReply(reply, request.routeOptions.config.isDuets === true)
    this.#restoreRecord = recordOf(request).remember()
  }

  async serve(requests: KeyedRequests, key: string, body: unknown): Promise<void> {
    const { request, reply } = this
    const ctx = request[CTX]
    try {
      const content = contentOf(request, body)
      const earlier = await requests.serve(ctx, {
        key,
        content,
        run: () => watchRun(reply, content, () => this.#held.capture(this.handle)),
        startOver: () => {
          this.#startOver()
          // A plain route may have used up the body's stream.
          return request.routeOptions.config.isDuets === true && !reply.sent
        },
      })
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

  #startOver(): void {
    this.#held.discard()
    this.#restoreRecord()
  }
}

/** Gives a repeat of a write the first answer. It wraps each handler, so every hook can still refuse. */
export const idempotencyPlugin = fp(
  (app, _options, done) => {
    const { database, registry, secrets } = app[DUET]
    registry.add(ReceiptRecord)
    const requests = new KeyedRequests(database, secrets)

    const honouringKeys = (handler: RouteHandlerMethod): RouteHandlerMethod =>
      named(handler.name, function (request, reply) {
        const key = keyIn(request.headers['idempotency-key'])
        if (typeof key !== 'string' || SAFE_METHODS.has(request.method) || !request[CTX].identity.hasToken)
          return handler.call(this, request, reply)
        if (key === '' || key.length > MAX_KEY_LENGTH) {
          reply[FAIL](
            errors.badRequest({ reason: `An Idempotency-Key has 1 to ${MAX_KEY_LENGTH} characters` }),
          )
          return undefined
        }
        const { writeIn } = request.routeOptions.config
        const body = writeIn ? writeIn(request) : request.body
        const handle = (): unknown => handler.call(this, request, reply)
        if (writeIn && body === undefined) return handle()
        void new Exchange(request, reply, handle).serve(requests, key, body)
        return undefined
      })
    app.addHook('onRoute', (route) => {
      if ([route.method].flat().some((method) => !SAFE_METHODS.has(method)))
        route.handler = honouringKeys(route.handler)
    })
    app.addHook('onSend', holdAnswers)
    done()
  },
  { name: 'duet-idempotency', dependencies: ['duet-auth', 'duet-error-mapper'] },
)
