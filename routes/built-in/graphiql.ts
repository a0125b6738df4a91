import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { FastifyInstance } from 'fastify'
import { errors } from '../../src/core/errors/errors.js'
import { PACKAGE_ROOT } from '../../src/core/helpers/package.js'
import { PUBLIC_PAGE, sendPage } from './pages.js'

const SCRIPTS = ['react.js', 'react-dom.js', 'graphql-ws.js', 'graphiql.js', 'start.js']

const PAGE =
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
  app.get('/graphiql', PUBLIC_PAGE, (_request, reply) => sendPage(reply, 'Duet GraphiQL', PAGE))
  app.get<{ Params: { file: string } }>(
    '/graphiql/:file',
    PUBLIC_PAGE,
    async ({ params: { file } }, reply) => {
      if (![...SCRIPTS, 'graphiql.css'].includes(file)) return reply.fail(errors.notFound({ entity: 'File' }))
      reply.type(`text/${file.endsWith('.css') ? 'css' : 'javascript'}; charset=utf-8`)
      if (file === 'start.js')
        return startScript(example(app.executor.schema.getType('CreateTicketInput') !== undefined))
      return reply
        .header('cache-control', 'public, max-age=3600')
        .send(await readFile(join(PACKAGE_ROOT, 'dist/graphiql', file)))
    },
  )
}
