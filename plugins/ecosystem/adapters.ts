// A few of Fastify's plugins assume that nothing ran before them. Each gets a view of the app in which that holds.
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { markAsRefusal } from '../../src/core/errors/refusals.js'
import { StartError } from '../../src/core/errors/start-error.js'
import { isList, isObject } from '../../src/core/helpers/objects.js'
import { DUET } from '../../src/core/request/keys.js'
import { isForeign } from '../guards/origins.js'
import { parseBody } from '../http/request-input.js'
import type { FrontHooks } from './front-hooks.js'

type Method = (...call: unknown[]) => unknown

/** Methods to use in place of the scope's own. `original` calls those. */
export type Adapter = (
  scope: FastifyInstance,
  original: (name: string, ...call: unknown[]) => unknown,
) => Record<string, Method>

export const isMethod = (value: unknown): value is Method => typeof value === 'function'

/** What a rate limiter throws has only a status to go by, like the error of any HTTP client. */
const vouchingFor = (hook: Method): Method =>
  async function (this: unknown, request, reply) {
    try {
      await hook.call(this, request, reply)
    } catch (thrown) {
      markAsRefusal(thrown)
      throw thrown
    }
  }

const vouchingForMade =
  (makeHook: Method): Method =>
  (options) => {
    const hook = makeHook(options)
    return isMethod(hook) ? vouchingFor(hook) : hook
  }

/** For an `onRoute` hook that adds hooks to the route. */
const vouchingForAdded =
  (onRoute: Method) =>
  (route: Record<string, unknown>): void => {
    const before = Object.values(route).flat()
    onRoute(route)
    for (const [option, value] of Object.entries(route)) {
      if (isList(value))
        route[option] = value.map((item) =>
          isMethod(item) && !before.includes(item) ? vouchingFor(item) : item,
        )
    }
  }

/** `curl -d` calls JSON a form too. And a foreign page must not be able to log its visitor in. */
const formOrJson =
  (parseForm: Method) =>
  (request: FastifyRequest, bytes: Buffer, parsed: Method): void => {
    const isForeignLogin = request.routeOptions.config.logsIn === true && isForeign(request)
    if (isForeignLogin || /^\s*[[{]/.test(bytes.toString('latin1', 0, 64))) parseBody(request, bytes, parsed)
    else parseForm(request, bytes, parsed)
  }

export function createAdapters(front: FrontHooks): Record<string, Adapter> {
  /** Their headers belong on Duet's refusals too, and a preflight has no login. */
  const goingFirst: Adapter = (scope, original) => ({
    addHook: (name, hook) =>
      name === 'onRequest' && isMethod(hook) ? front.add(scope, hook) : original('addHook', name, hook),
  })
  return {
    '@fastify/helmet': goingFirst,
    '@fastify/cors': (scope, original) => {
      if (scope[DUET].settings.corsOrigins.length > 0)
        throw new StartError('CORS_ORIGINS registers @fastify/cors already. Unset it, or leave out your own.')
      return {
        ...goingFirst(scope, original),
        options: (url, route, handler) =>
          original('options', url, { ...(isObject(route) && route), config: { public: true } }, handler),
      }
    },
    '@fastify/rate-limit': (_scope, original) => ({
      decorate: (name, value) =>
        original('decorate', name, name === 'rateLimit' && isMethod(value) ? vouchingForMade(value) : value),
      addHook: (name, hook) =>
        original('addHook', name, name === 'onRoute' && isMethod(hook) ? vouchingForAdded(hook) : hook),
    }),
    '@fastify/formbody': (_scope, original) => ({
      addContentTypeParser: (type, options, parser) =>
        original('addContentTypeParser', type, options, isMethod(parser) ? formOrJson(parser) : parser),
    }),
    '@fastify/websocket': () => {
      throw new StartError(
        'Duet has registered @fastify/websocket. Leave out your own, and give a route `websocket: true`.',
      )
    },
  }
}

declare module 'fastify' {
  interface FastifyContextConfig {
    /** @internal The route can set the login cookie. */
    logsIn?: boolean
  }
}
