import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { FastifyInstance } from 'fastify'
import { errors } from '../../src/core/errors/errors.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { PACKAGE_ROOT } from '../../src/core/helpers/package.js'
import { DUET, FAIL } from '../../src/core/request/keys.js'

const SCRIPTS = ['react.js', 'react-dom.js', 'graphql-ws.js', 'graphiql.js', 'start.js']

const PAGE =
  '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">' +
  '<link rel="icon" href="data:,"><title>Duet GraphiQL</title>' +
  '<link rel="stylesheet" href="/graphiql/graphiql.css"><body style="margin:0"><div id="app" style="height:100vh"></div>' +
  SCRIPTS.map((name) => `<script src="/graphiql/${name}"></script>`).join('')

const CREATE_TICKET = `
  tickets {
    createTicket(
      input: { title: "My first ticket" }
    ) {
      id title status creator { name }
    }
  }`

const example = (hasTickets: boolean): string => `# Put in your password and press play.
mutation Example {
  login(
    email: "admin@example.com"
    password: "your password"
  ) {
    user { email role }
  }${hasTickets ? CREATE_TICKET : ''}
}
`

// Storage that keeps nothing: GraphiQL would otherwise leave the typed password in localStorage.
const startScript = (defaultQuery: string): string => `
const storage = { getItem: () => null, setItem() {}, removeItem() {}, clear() {}, length: 0 }
const fetcher = GraphiQL.createFetcher({
  url: '/graphql',
  wsClient: graphqlWs.createClient({ url: location.origin.replace(/^http/, 'ws') + '/graphql' }),
  enableIncrementalDelivery: false,
})
ReactDOM.createRoot(document.getElementById('app')).render(
  React.createElement(GraphiQL, { fetcher, storage, defaultQuery: ${JSON.stringify(defaultQuery)} }),
)
`

export function addGraphiql(app: FastifyInstance): void {
  const { late, executor } = app[DUET]
  const page = { method: 'GET', config: { public: true }, schema: { hide: true } }
  late.add(app, 'builtIn', {
    ...page,
    url: '/graphiql',
    handler: (_request, reply) => reply.type('text/html; charset=utf-8').send(PAGE),
  })
  late.add(app, 'builtIn', {
    ...page,
    url: '/graphiql/:file',
    async handler({ params }, reply) {
      const file = [...SCRIPTS, 'graphiql.css'].find((name) => isObject(params) && name === params.file)
      if (!file) return reply[FAIL](errors.notFound({ entity: 'File' }))
      reply.type(`text/${file.endsWith('.css') ? 'css' : 'javascript'}; charset=utf-8`)
      if (file === 'start.js')
        return startScript(example(executor.schema.getType('CreateTicketInput') !== undefined))
      return reply
        .header('cache-control', 'public, max-age=3600')
        .send(await readFile(join(PACKAGE_ROOT, 'dist/graphiql', file)))
    },
  })
}
