import type { FastifyInstance } from 'fastify'
import { err, ok } from 'neverthrow'
import { errors } from '../../src/core/errors/errors.js'
import { DUET } from '../../src/core/request/keys.js'
import { toRoute } from '../route.js'
import { addOwnRoute, OWN_PATH } from './data-route.js'
import { addPages } from './pages.js'
import { addRequestRoutes } from './request-routes.js'
import { addServiceRoutes } from './service-routes.js'

/** For a program without the account routes, and for a cookie whose session has ended already. */
const logout = toRoute({
  method: 'POST',
  url: `${OWN_PATH}/logout`,
  access: 'public',
  async handler({ ctx, request, reply }) {
    const { accounts, setSessionCookie } = request.server[DUET]
    // Another site's form cannot send it.
    if (!('duet-console' in request.headers)) return err(errors.forbidden({ why: 'it is for the console' }))
    const ended = await accounts.logout(ctx)
    const hasEnded = ended.isOk() || ended.error.code === errors.unauthenticated.code
    if (hasEnded) setSessionCookie(reply)
    return hasEnded ? ok() : ended
  },
})

export function addConsole(app: FastifyInstance, hasAccounts: boolean): void {
  addRequestRoutes(app)
  addServiceRoutes(app, hasAccounts)
  addOwnRoute(app, logout)
  // A console of the program's own keeps all that lies below it too.
  app[DUET].late.run('builtIn', () => {
    if (!['/console', '/console/*'].some((url) => app.hasRoute({ method: 'GET', url }))) addPages(app)
  })
}
