import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { FastifyInstance } from 'fastify'
import type { GraphQLSchema } from 'graphql'
import { errors } from '../../src/core/errors/errors.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { PACKAGE_ROOT } from '../../src/core/helpers/package.js'
import { escapeHtml } from '../../src/core/helpers/text.js'
import { DUET, FAIL } from '../../src/core/request/keys.js'
import { basePathOf } from '../../src/core/settings/settings.js'

const SCRIPTS = ['react.js', 'react-dom.js', 'graphql-ws.js', 'graphiql.js', 'start.js']

const pageOf = (name: string, files: string): string =>
  '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">' +
  `<link rel="icon" href="data:,"><title>${escapeHtml(name)} GraphiQL</title>` +
  `<link rel="stylesheet" href="${escapeHtml(files)}/graphiql.css"><body style="margin:0"><div id="app" style="height:100vh"></div>` +
  SCRIPTS.map((script) => `<script src="${escapeHtml(files)}/${script}"></script>`).join('')

const CREATE_TICKET = `
  tickets {
    createTicket(
      input: { title: "My first ticket" }
    ) {
      id title status creator { name }
    }
  }`

const CREATE_AT_ROOT = `
  createTicket(input: { title: "My first ticket" }) {
    id title status creator { name }
  }`

const withLogin = (then: string): string => `# Put in your email and password, and press play.
# If you are logged in to the console, you can delete the login field.
mutation Example {
  login(
    email: "admin@example.com"
    password: "your password"
  ) {
    user { email role }
  }${then}
}
`

function example(schema: GraphQLSchema): string {
  const { login, createTicket } = schema.getMutationType()?.getFields() ?? {}
  if (!login) return '# Log in in this browser, or give an Authorization header below.\n{ __typename }\n'
  return withLogin(schema.getType('CreateTicketInput') ? (createTicket ? CREATE_AT_ROOT : CREATE_TICKET) : '')
}

// Storage that keeps nothing: GraphiQL would otherwise leave the typed password in localStorage.
const startScript = (endpoint: string, defaultQuery: string): string => `
const storage = { getItem: () => null, setItem() {}, removeItem() {}, clear() {}, length: 0 }
const url = ${JSON.stringify(endpoint)}
// A browser's socket takes no headers, so each subscription has its own, and sends them in its first message.
const fetcher = (request, options) =>
  GraphiQL.createFetcher({
    url,
    wsClient: graphqlWs.createClient({
      url: location.origin.replace(/^http/, 'ws') + url,
      connectionParams: { headers: options?.headers },
    }),
    enableIncrementalDelivery: false,
  })(request, options)
ReactDOM.createRoot(document.getElementById('app')).render(
  React.createElement(GraphiQL, { fetcher, storage, defaultQuery: ${JSON.stringify(defaultQuery)} }),
)
`

export function addGraphiql(app: FastifyInstance): void {
  const { about, late, executor, settings } = app[DUET]
  const base = basePathOf(settings)
  const page = { method: 'GET', config: { public: true }, schema: { hide: true } }
  late.add(app, 'builtIn', {
    ...page,
    url: '/graphiql',
    handler: (_request, reply) =>
      reply.type('text/html; charset=utf-8').send(pageOf(about.name, `${base}/graphiql`)),
  })
  late.add(app, 'builtIn', {
    ...page,
    url: '/graphiql/:file',
    async handler({ params }, reply) {
      const file = [...SCRIPTS, 'graphiql.css'].find((name) => isObject(params) && name === params.file)
      if (!file) return reply[FAIL](errors.notFound({ entity: 'File' }))
      reply.type(`text/${file.endsWith('.css') ? 'css' : 'javascript'}; charset=utf-8`)
      if (file === 'start.js') return startScript(`${base}/graphql`, example(executor.schema))
      return reply
        .header('cache-control', 'public, max-age=3600')
        .send(await readFile(join(PACKAGE_ROOT, 'dist/graphiql', file)))
    },
  })
}
