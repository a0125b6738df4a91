import fp from 'fastify-plugin'
import { CTX, FAIL } from '../../src/core/request/keys.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Lets callers in who are not logged in. */
    public?: boolean
  }
}

export const closedByDefaultPlugin = fp(
  (app, _options, done) => {
    // Before the body is read, so that a stranger cannot make us parse one.
    app.addHook('onRequest', (request, reply, next) => {
      if (request.routeOptions.config.public === true || request.is404) {
        next()
        return
      }
      const user = request[CTX].user
      if (user.isErr()) {
        reply[FAIL](user.error)
        return
      }
      reply.header('cache-control', 'private, no-cache')
      next()
    })
    done()
  },
  { name: 'duet-closed-by-default', dependencies: ['duet-auth', 'duet-error-mapper'] },
)
