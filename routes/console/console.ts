import type { FastifyInstance } from 'fastify'
import { DUET } from '../../src/core/request/keys.js'
import { logoutRoute } from '../built-in/accounts.js'
import { addOwnRoute, OWN_PATH } from './data-route.js'
import { addPages } from './pages.js'
import { addRequestRoutes } from './request-routes.js'
import { addServiceRoutes } from './service-routes.js'

export function addConsole(app: FastifyInstance, { hasAccounts }: { hasAccounts: boolean }): void {
  addRequestRoutes(app)
  addServiceRoutes(app, hasAccounts)
  // Single sign-on still logs a browser in.
  if (!hasAccounts) addOwnRoute(app, logoutRoute(`${OWN_PATH}/logout`))
  // A console of the program's own keeps all that lies below it too.
  app[DUET].late.run('builtIn', () => {
    if (!['/console', '/console/*'].some((url) => app.hasRoute({ method: 'GET', url }))) addPages(app)
  })
}
