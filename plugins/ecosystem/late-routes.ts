import type {
  FastifyInstance,
  HTTPMethods,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
  RouteGenericInterface,
  RouteOptions,
} from 'fastify'
import fp from 'fastify-plugin'
import { named } from '../../src/core/helpers/named.js'
import { DUET } from '../../src/core/request/keys.js'

/** Of two routes with one method and path, that of the earlier rank is served. The program's own come before all. */
const RANKS = ['generated', 'fallback', 'builtIn', 'formerPath'] as const

export type Rank = (typeof RANKS)[number]

declare module 'fastify' {
  interface FastifyInstance {
    /** Like `route`, but gives way to a route of the program's with the same method and path. */
    fallbackRoute<Route extends RouteGenericInterface>(
      route: RouteOptions<RawServerDefault, RawRequestDefaultExpression, RawReplyDefaultExpression, Route>,
    ): void
  }
}

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    late: LateRoutes
  }
}

/**
 * Adds Duet's routes after the program's plugins have loaded. So the program's routes win, and plugins that work on
 * each route as it is added, as @fastify/compress does, meet these too.
 */
export class LateRoutes {
  readonly #waiting: { rank: Rank; add: () => void }[] = []
  #isDone = false
  /** The rank whose routes are being added. */
  current: Rank | undefined

  run(rank: Rank, add: () => void): void {
    if (this.#isDone) add()
    else this.#waiting.push({ rank, add })
  }

  add(scope: FastifyInstance, rank: Rank, route: RouteOptions, isWanted = (): boolean => true): void {
    // As for any route, the error handler is the one in force where it is written.
    const { errorHandler } = scope
    named(route.config?.doc?.operationId ?? `${String(route.method)} ${route.url}`, route.handler)
    this.run(rank, () => {
      const methods = [route.method].flat().filter((method) => !isTaken(scope, method, route.url))
      const method = methods.length > 1 ? methods : methods[0]
      if (method && isWanted())
        scope.route({ ...(errorHandler !== scope.errorHandler && { errorHandler }), ...route, method })
    })
  }

  addAll(): void {
    this.#isDone = true
    for (this.current of RANKS) for (const { rank, add } of this.#waiting) if (rank === this.current) add()
  }
}

function isTaken(scope: FastifyInstance, method: HTTPMethods, url: string): boolean {
  const path = (scope.prefix.replace(/\/$/, '') + url).replace(/\/$/, '')
  return scope.hasRoute({ method, url: path || '/' })
}

export const lateRoutesPlugin = fp(
  (app, _options, done) => {
    const late = new LateRoutes()
    app[DUET].late = late
    app.decorate('fallbackRoute', function (this: FastifyInstance, route: object) {
      // The route's generic types are for its handler alone.
      late.add(this, 'fallback', route as RouteOptions)
    })

    // No hook runs late enough to follow every plugin and early enough to add a route. But each way to start an app
    // goes through `ready`, and a scope has one of its own.
    let isQueued = false
    const beforeReady = (scope: FastifyInstance): void => {
      const ready: (...call: never[]) => unknown = scope.ready.bind(scope)
      Reflect.set(scope, 'ready', (...call: never[]) => {
        if (!isQueued) void app.register(last)
        isQueued = true
        return ready(...call)
      })
    }
    // eslint-disable-next-line @typescript-eslint/require-await -- so that a route which is refused stops the start
    const last = fp(async () => late.addAll(), { name: 'duet-built-in-routes' })
    beforeReady(app)
    app.addHook('onRegister', beforeReady)
    done()
  },
  { name: 'duet-late-routes', dependencies: ['duet-ctx'] },
)
