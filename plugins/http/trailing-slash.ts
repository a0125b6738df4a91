// The router ignores a trailing slash. Below a wildcard it matters, as a file server tells a folder by it.
import type { IncomingMessage } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { isObject } from '../../src/core/helpers/objects.js'

function wildcardOf(app: FastifyInstance, method: string, url: string): string | false | undefined {
  const route: unknown = app.findRoute({ method, url })
  if (!isObject(route) || !isObject(route.params)) return undefined
  return typeof route.params['*'] === 'string' && route.params['*']
}

/** Doubles the slash for the router, which takes one away. */
export function keepWildcardSlash(this: FastifyInstance, { method = '', url = '' }: IncomingMessage): string {
  const end = url.includes('?') ? url.indexOf('?') : url.length
  if (end < 2 || url[end - 1] !== '/') return url
  const doubled = `${url.slice(0, end)}/${url.slice(end)}`
  const rest = wildcardOf(this, method, doubled)
  // A route of its own comes first, unless the path is the wildcard's very folder.
  return rest === '' || (rest && wildcardOf(this, method, url) !== false) ? doubled : url
}

export function restoreUrl(app: FastifyInstance): void {
  app.addHook('onRequest', function restoreOriginalUrl(request, _reply, next) {
    request.raw.url = request.originalUrl
    next()
  })
}
