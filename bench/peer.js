// A hand-wired server. Usage: node peer.js mercurius|apollo|yoga|floor
import { randomUUID } from 'node:crypto'
import { createServer } from 'node:http'
import { ApolloServer } from '@apollo/server'
import fastifyApollo from '@as-integrations/fastify'
import jwt from '@fastify/jwt'
import Fastify, { LogController } from 'fastify'
import { createSchema, createYoga } from 'graphql-yoga'
import mercurius from 'mercurius'
import { pino } from 'pino'
import { databaseStore, memoryStore } from './peer-stores.js'

const kind = process.argv[2]
const store = await (kind === 'floor' ? memoryStore() : databaseStore())
const log = pino()

const typeDefs = `
  enum TicketStatus { OPEN IN_PROGRESS CLOSED }
  type User { id: ID! name: String! }
  type Ticket {
    id: ID! title: String! description: String status: TicketStatus! assigneeId: ID creatorId: ID
    version: Int! createdAt: String! updatedAt: String! creator: User rank: Int
  }
  input CreateTicketInput { title: String! description: String }
  type TicketsQuery { get(id: ID!): Ticket list(first: Int, after: ID): [Ticket!] }
  type TicketsMutation { createTicket(input: CreateTicketInput!): Ticket }
  enum JobSort { RANK_ASC }
  input JobFilter { rank_gt: Int }
  type JobsQuery { list(first: Int, sort: JobSort, filter: JobFilter): [Ticket!] }
  type Query { tickets: TicketsQuery! jobs: JobsQuery! }
  type Mutation { tickets: TicketsMutation! }
`
const selectsCreator = (info) =>
  info.fieldNodes[0].selectionSet.selections.some(({ name }) => name.value === 'creator')
const resolvers = {
  Query: { tickets: () => ({}), jobs: () => ({}) },
  JobsQuery: { list: (_parent, { first, filter }) => store.sorted(first, filter.rank_gt) },
  Mutation: { tickets: () => ({}) },
  TicketsQuery: {
    get: (_parent, { id }) => store.get(id),
    list: (_parent, { first, after }, _context, info) => store.list(first, after, selectsCreator(info)),
  },
  TicketsMutation: { createTicket: (_parent, { input }, { userId }) => store.create(input, userId) },
}

const app = Fastify({
  logController: new LogController({ disableRequestLogging: true }),
  genReqId: () => randomUUID(),
})
await app.register(jwt, { secret: process.env.JWT_SECRET })
const userOf = ({ authorization }) => app.jwt.verify(authorization.slice('Bearer '.length)).sub
const writeLine = (req_id, { method, url }, status, duration_ms, user_id) =>
  log.info({ req_id, method, path: url.split('?')[0], status, duration_ms, user_id }, 'request')

if (kind === 'yoga') {
  const yoga = createYoga({ schema: createSchema({ typeDefs, resolvers }), logging: false, cors: false })
  const server = createServer((request, response) => {
    const [started, userId] = [performance.now(), userOf(request.headers)]
    response.on('finish', () =>
      writeLine(randomUUID(), request, response.statusCode, performance.now() - started, userId),
    )
    yoga(request, response, { userId })
  })
  server.listen(process.env.PORT, '127.0.0.1')
} else {
  app.decorateRequest('userId', '')
  app.addHook('onRequest', (request, _reply, done) => {
    request.userId = userOf(request.headers)
    done()
  })
  app.addHook('onResponse', (request, reply, done) => {
    writeLine(request.id, request, reply.statusCode, reply.elapsedTime, request.userId)
    done()
  })

  const querystring = {
    type: 'object',
    properties: {
      limit: { type: 'integer', maximum: 200 },
      after: { type: 'string' },
      rank_gt: { type: 'integer' },
    },
  }
  const body = {
    type: 'object',
    required: ['title'],
    properties: { title: { type: 'string', maxLength: 200 }, description: { type: 'string' } },
  }
  app.get('/api/tickets/:id', async ({ params }) => store.get(params.id))
  app.get('/api/tickets', { schema: { querystring } }, async ({ query }, reply) => {
    if (!query.count) return store.list(query.limit, query.after)
    const [page, total] = await store.withTotal(query.limit, query.status)
    reply.header('x-total-count', total)
    return page
  })
  app.get('/api/jobs', { schema: { querystring } }, async ({ query }) =>
    store.sorted(query.limit, query.rank_gt),
  )
  app.post('/api/tickets', { schema: { body } }, async (request, reply) => {
    reply.code(201)
    return store.create(request.body, request.userId)
  })
  app.patch('/api/tickets/:id', { schema: { body } }, async ({ params, body }) =>
    store.update(params.id, body),
  )

  if (kind === 'apollo') {
    const apollo = new ApolloServer({ typeDefs, resolvers })
    await apollo.start()
    await app.register(fastifyApollo(apollo), { context: async ({ userId }) => ({ userId }) })
  } else {
    await app.register(mercurius, {
      schema: typeDefs,
      resolvers,
      jit: 1,
      context: ({ userId }) => ({ userId }),
    })
  }
  await app.listen({ port: process.env.PORT, host: '127.0.0.1' })
}
