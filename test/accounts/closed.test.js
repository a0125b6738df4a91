// Lists every route and root field. Whatever answers a stranger must be named here.
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { codesOf, listen, start } from '../support/app.js'
import { wsClient } from '../support/socket.js'
import { fieldsOf, routesOf } from '../support/surface.js'

const PUBLIC_ROUTES =
  /^(\/|\/hello(\/:name)?|\/healthz|\/readyz|\/openapi\.json|\/docs([/*].*)?|\/graphiql(\/:file)?|\/console(\/?\*|\/-\/(main.*|icon.*|data\/service|logout))?|\/graphql|\/api\/login)$/
const PUBLIC_FIELDS = ['version', 'login']

async function unmarked(app) {
  app.get('/plain', () => 'open')
  app.rest({ method: 'GET', url: '/typed', handler: () => ok() })
  app.gql.query('typed', { returns: z.string(), resolve: () => ok('open') })
  app.gql.builder.queryField('pothos', (t) => t.string({ resolve: () => 'open' }))
  app.gql.subscription('stream', {
    returns: z.string(),
    subscribe: () =>
      ok(
        (async function* () {
          yield 'open'
        })(),
      ),
  })
}

const { app, anonymous } = await start(t, { plugins: [unmarked] })

t.test('routes', async (t) => {
  const closed = routesOf(app).filter(([, path]) => !PUBLIC_ROUTES.test(path))
  t.ok(closed.length > 35, `${closed.length} closed routes`)
  for (const [method, path] of closed)
    t.equal((await anonymous.rest(method, path.replace(':id', 'x'))).status, 401, `${method} ${path}`)
})

t.test('root fields, and the fields of their namespaces', async (t) => {
  const socket = wsClient(t, await listen(app))
  for (const operation of ['query', 'mutation', 'subscription']) {
    const fields = fieldsOf(app, operation).filter(([name]) => !PUBLIC_FIELDS.includes(name))
    t.ok(fields.length >= 4)
    for (const [, query] of fields) {
      t.strictSame(codesOf(await socket.once(query)), ['UNAUTHENTICATED'], query)
      if (operation !== 'subscription')
        t.strictSame(codesOf(await anonymous.graphql(query)), ['UNAUTHENTICATED'])
    }
  }
})
