import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { errors } from '../../src/core/errors/errors.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { DUET, FAIL } from '../../src/core/request/keys.js'
import { basePathOf } from '../../src/core/settings/settings.js'

function refuseUnmatched({ server, url }: FastifyRequest, reply: FastifyReply): void {
  const { settings } = server[DUET]
  // Here, and not as a route, which would come before a program's wildcard and its own answer to what is not found.
  if (settings.console && ['GET', 'HEAD'].includes(reply.request.method) && /^\/(\?|$)/.test(url)) {
    reply.redirect(`${basePathOf(settings)}/console`)
    return
  }
  const allowed = server.supportedMethods.filter((method) => {
    const route: unknown = server.findRoute({ method, url })
    // A wildcard, such as a file server's, says nothing of whether this path exists.
    return isObject(route) && isObject(route.params) && !('*' in route.params)
  })
  if (allowed.length === 0 || allowed.includes(reply.request.method)) {
    reply[FAIL](errors.notFound({ entity: 'Route' }))
    return
  }
  const allow = allowed.sort().join(', ')
  if (reply.request.method === 'OPTIONS') reply.header('allow', allow).code(204).send()
  else reply.header('allow', allow)[FAIL](errors.methodNotAllowed({ reason: `This path takes ${allow}` }))
}

/** Call it last: Fastify takes one such handler, and the program may have its own. */
export function answerUnmatched(app: FastifyInstance): void {
  try {
    app.setNotFoundHandler(refuseUnmatched)
  } catch (thrown) {
    if (!(thrown instanceof Error) || !thrown.message.includes('already set')) throw thrown
  }
}
