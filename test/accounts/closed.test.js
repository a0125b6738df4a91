// Lists every route and root field. Whatever answers a stranger must be named here.
import { getNamedType, getNullableType, isInputObjectType, isLeafType } from 'graphql'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { INTERNALS, codesOf, listen, start } from '../support/app.js'
import { wsClient } from '../support/socket.js'

const PUBLIC_ROUTES =
  /^(\/|\/hello(\/:name)?|\/healthz|\/readyz|\/openapi\.json|\/docs([/*].*)?|\/graphiql(\/:file)?|\/graphql|\/api\/login)$/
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

function routes() {
  const parents = []
  return app
    .printRoutes({ commonPrefix: false })
    .trimEnd()
    .split('\n')
    .flatMap((line) => {
      const [, indent, segment, methods] = /^(.*?)── (\S+)(?: \((.*)\))?/.exec(line)
      parents.length = (indent.length - 1) / 4
      parents.push(segment)
      return (methods?.split(', ') ?? []).map((method) => [method, parents.join('')])
    })
}

t.test('routes', async (t) => {
  const closed = routes().filter(([, path]) => !PUBLIC_ROUTES.test(path))
  t.ok(closed.length > 35, `${closed.length} closed routes`)
  for (const [method, path] of closed)
    t.equal((await anonymous.rest(method, path.replace(':id', 'x'))).status, 401, `${method} ${path}`)
})

const isRequired = ({ type, defaultValue }) => getNullableType(type) !== type && defaultValue === undefined
const argumentList = (fields) =>
  fields
    .filter(isRequired)
    .map(({ name, type }) => `${name}: ${sample(getNamedType(type))}`)
    .join(', ')
const sample = (type) =>
  isInputObjectType(type)
    ? `{ ${argumentList(Object.values(type.getFields()))} }`
    : (type.getValues?.()[0].name ?? '"long enough"')

function selections(type) {
  return Object.values(type.getFields()).flatMap(({ name, args, type: result }) => {
    const named = getNamedType(result)
    if (/.(Query|Mutation)$/.test(named.name)) return selections(named).map((inner) => `${name} { ${inner} }`)
    const list = argumentList(args)
    return PUBLIC_FIELDS.includes(name)
      ? []
      : `${name}${list && `(${list})`}${isLeafType(named) ? '' : ' { __typename }'}`
  })
}

t.test('root fields, and the fields of their namespaces', async (t) => {
  const socket = wsClient(t, await listen(app))
  for (const operation of ['query', 'mutation', 'subscription']) {
    const fields = selections(app[INTERNALS].executor.schema.getRootType(operation))
    t.ok(fields.length >= 4)
    for (const field of fields) {
      const query = `${operation} { ${field} }`
      t.strictSame(codesOf(await socket.once(query)), ['UNAUTHENTICATED'], query)
      if (operation !== 'subscription')
        t.strictSame(codesOf(await anonymous.graphql(query)), ['UNAUTHENTICATED'])
    }
  }
})
