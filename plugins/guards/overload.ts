import { setTimeout as sleep } from 'node:timers/promises'
import { getHeapStatistics } from 'node:v8'
import underPressure from '@fastify/under-pressure'
import fp from 'fastify-plugin'
import { errors } from '../../src/core/errors/errors.js'
import { DUET, FAIL } from '../../src/core/request/keys.js'

const MAX_OPEN_REQUESTS = 4096
const MAX_LOOP_DELAY_MS = 1000
const MAX_HEAP_SHARE = 0.9
const DRAIN_MS = 7000

declare module 'fastify' {
  interface FastifyContextConfig {
    /** @internal A health route, which neither overload nor the rate limit may refuse. */
    probe?: boolean
  }
}

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    /** Why a new request must be refused, if it must. */
    overload(): string | undefined
    /** From `announced` on the service says that it is not ready, and from `started` on it refuses requests. Work must be over by `deadline`. */
    draining: { announced: boolean; started: boolean; deadline: number; socketOperations: number }
  }
}

/** Turns requests away while there are too many, or while the service shuts down. */
export const overloadPlugin = fp<{ watchesLoop: boolean }>(
  async (app, { watchesLoop }) => {
    const draining = { announced: false, started: false, deadline: Infinity, socketOperations: 0 }
    app[DUET].draining = draining
    // A handler that returns nothing lets the request through, so the library only measures.
    await app.register(underPressure, {
      maxEventLoopDelay: watchesLoop ? MAX_LOOP_DELAY_MS : 0,
      maxHeapUsedBytes: getHeapStatistics().heap_size_limit * MAX_HEAP_SHARE,
      pressureHandler: () => undefined,
    })

    const isUnderPressure = app.isUnderPressure.bind(app)
    app[DUET].overload = () => {
      if (draining.started) return 'the service is shutting down'
      if (app[DUET].openReplies.size + draining.socketOperations > MAX_OPEN_REQUESTS)
        return 'too many requests are open'
      return isUnderPressure() ? 'the event loop or the heap is overloaded' : undefined
    }
    app.addHook('onRequest', (request, reply, next) => {
      const reason = app[DUET].overload()
      if (draining.announced) reply.header('connection', 'close')
      if (reason === undefined || request.routeOptions.config.probe) next()
      else reply[FAIL](errors.unavailable({ reason }))
    })
    // The port stays open meanwhile, so that a load balancer hears /readyz fail.
    app.addHook('preClose', async () => {
      draining.announced = true
      const delay = app[DUET].settings.shutdownDelay * 1000
      if (delay > 0 && app.server.listening) await sleep(delay)
      draining.started = true
      const deadline = (draining.deadline = performance.now() + DRAIN_MS)
      while (app[DUET].openReplies.size + draining.socketOperations > 0 && performance.now() < deadline)
        await sleep(10)
    })
  },
  { name: 'duet-overload', dependencies: ['duet-error-mapper'] },
)
