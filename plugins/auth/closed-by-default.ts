import fp from 'fastify-plugin'
import { err } from 'neverthrow'
import { errors } from '../../src/core/errors/errors.js'
import { CTX, DUET, FAIL } from '../../src/core/request/keys.js'
import { outOfScope } from '../../src/core/request/scopes.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Lets callers in who are not logged in. */
    public?: boolean
    /** What a key needs. `all` by default. */
    keyScope?: string
  }
}

export const closedByDefaultPlugin = fp(
  (app, _options, done) => {
    app.addHook('onRoute', ({ method, url, config }) => {
      app[DUET].registry.scopes.expect(config?.keyScope, `${String(method)} ${url}`)
    })
    // Before the body is read, so that a stranger cannot make us parse one.
    app.addHook('onRequest', (request, reply, next) => {
      const ctx = request[CTX]
      // A page names the user whom it shows, since another window can put someone else's login into the cookie.
      const named = request.headers['duet-user']
      if (named && named !== ctx.identity.userId) {
        const why = 'Duet-User names another user than the login is for'
        reply[FAIL](
          ctx.user.match(
            () => errors.unauthenticated({ why }),
            (error) => error,
          ),
        )
        return
      }
      const { config } = request.routeOptions
      const { keyScope: scope } = config
      const isPublic = config.public === true || request.is404
      const lacking = outOfScope(ctx, scope)
      // A plain public route, such as a page, serves the key as it serves a stranger.
      if (lacking && isPublic && scope === undefined) ctx.identity.check = () => err(lacking)
      else if (lacking) {
        reply[FAIL](lacking)
        return
      }
      if (!isPublic) {
        const { user } = ctx
        if (user.isErr()) {
          reply[FAIL](user.error)
          return
        }
        reply.header('cache-control', 'private, no-cache')
      }
      next()
    })
    done()
  },
  { name: 'duet-closed-by-default', dependencies: ['duet-auth', 'duet-error-mapper'] },
)
