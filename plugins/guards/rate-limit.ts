import fp from 'fastify-plugin'
import { ok, Result } from 'neverthrow'
import type { AppError } from '../../src/core/errors/define-error.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { CTX, DUET, FAIL } from '../../src/core/request/keys.js'
import { addressKey, MinuteLimit } from '../../src/core/request/minute-limit.js'

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    /** Counts one request. Members of a batch and operations on a socket are requests too. */
    chargeRequest(ctx: Ctx): Result<void, AppError>
    /** Counts the members of an atomic batch, but for the first, which the request has paid for. */
    chargeMembers(ctx: Ctx, count: number): Result<unknown, AppError>
  }
}

export const rateLimitPlugin = fp(
  (app, _options, done) => {
    const requests = new MinuteLimit('requests', app[DUET].settings.rateLimit)
    app[DUET].chargeRequest = ({ identity }) => {
      if (requests.limit === 0) return ok()
      const key = identity.check().match(
        ({ id }) => id,
        () => addressKey(identity.address?.()),
      )
      return requests.take(key)
    }
    app[DUET].chargeMembers = (ctx, count) =>
      Result.combine(Array.from({ length: count - 1 }, () => app[DUET].chargeRequest(ctx)))
    app.addHook('onRequest', (request, reply, next) => {
      const charge =
        requests.limit === 0 || request.routeOptions.config.probe
          ? ok()
          : app[DUET].chargeRequest(request[CTX])
      if (charge.isErr()) reply[FAIL](charge.error)
      else next()
    })
    done()
  },
  { name: 'duet-rate-limit', dependencies: ['duet-auth', 'duet-error-mapper'] },
)
