import { composeServices } from '@apollo/composition'
import { ApolloGateway, IntrospectAndCompose, RemoteGraphQLDataSource } from '@apollo/gateway'
import { ApolloServer } from '@apollo/server'
import { startStandaloneServer } from '@apollo/server/standalone'
import { buildSubgraphSchema } from '@apollo/subgraph'
import { defineEntity, resource, tickets } from '../../../dist/src/index.js'
import { createTestApp } from '../../../dist/src/testing.js'
import { parse } from 'graphql'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import reviews from '../../../examples/dist/reviews.js'
import { bearer, listen } from '../../support/app.js'
import { duet as command, httpClient, inProject } from '../../support/process.js'
import { databaseServer } from '../../support/server.js'

const BILLING = parse(`
  extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key", "@external", "@requires"])
  type Query { invoices(ticketIds: [ID!]!): [Invoice!]! }
  type Invoice { ticket: Ticket }
  type Ticket @key(fields: "id") { id: ID!  title: String! @external  price: Int @requires(fields: "title") }
`)

async function subgraph(t, options) {
  const duet = await createTestApp({ graphqlFederation: true, ...options })
  t.teardown(() => duet.close())
  return duet
}

async function serveApollo(t, options, context) {
  const server = new ApolloServer({ ...options, stopOnTerminationSignals: false })
  const { url } = await startStandaloneServer(server, { listen: { host: '127.0.0.1', port: 0 }, context })
  t.teardown(() => server.stop())
  return url
}

t.test('a gateway over two Duet services and a standard subgraph', async (t) => {
  const shared = { env: await databaseServer(t), dbUrl: undefined }
  const desk = await subgraph(t, { ...shared, plugins: [tickets] })
  const ratings = await subgraph(t, { ...shared, plugins: [reviews] })
  const resolvers = {
    Query: { invoices: (_root, { ticketIds }) => ticketIds.map((id) => ({ ticket: { id } })) },
    Ticket: { price: ({ title }) => title.length },
  }
  const subgraphs = [
    { name: 'desk', url: `${await listen(desk.app)}/graphql` },
    { name: 'ratings', url: `${await listen(ratings.app)}/graphql` },
    {
      name: 'billing',
      url: await serveApollo(t, { schema: buildSubgraphSchema({ typeDefs: BILLING, resolvers }) }),
    },
  ]
  const gateway = new ApolloGateway({
    supergraphSdl: new IntrospectAndCompose({ subgraphs }),
    buildService: ({ url }) =>
      new RemoteGraphQLDataSource({
        url,
        willSendRequest({ request, context: { authorization } }) {
          if (authorization) request.http.headers.set('authorization', authorization)
        },
      }),
  })
  const url = await serveApollo(t, { gateway }, ({ req }) => req.headers)
  const ask = async (token, query, variables) =>
    (await httpClient(url)('POST', '', { query, variables }, token && bearer(token))).body

  const [ann, bob] = await Promise.all([desk.login(), desk.login()])
  const login =
    'mutation ($email: String!, $password: String!) { login(email: $email, password: $password) { token } }'
  const { token } = (await ask(undefined, login, { email: ann.user.email, password: ann.password })).data
    .login
  const { id } = (await ask(token, 'mutation { createTicket(input: { title: "Four" }) { id } }')).data
    .createTicket
  const review = `mutation ($id: String!, $stars: Int!) {
    createReview(input: { ticketId: $id, stars: $stars }) { ticket { title price creator { id } } } }`
  t.same(await ask(token, review, { id, stars: 5 }), {
    data: { createReview: { ticket: { title: 'Four', price: 4, creator: { id: ann.user.id } } } },
  })
  await ask(bob.token, review, { id, stars: 1 })

  const joined = '{ me { id } tickets { totalCount nodes { price reviews { stars creator { id } } } } }'
  for (const [{ user, token }, stars] of [
    [ann, 5],
    [bob, 1],
  ]) {
    const nodes = [{ price: 4, reviews: [{ stars, creator: { id: user.id } }] }]
    t.same(await ask(token, joined), { data: { me: { id: user.id }, tickets: { totalCount: 1, nodes } } })
  }

  const invoices =
    'query ($ids: [ID!]!) { invoices(ticketIds: $ids) { ticket { description creator { id } } } }'
  const { data } = await ask(token, invoices, { ids: [id, 'gone'] })
  t.same(
    data.invoices.map(({ ticket }) => ticket.creator?.id),
    [ann.user.id, undefined],
  )
  const refused = await ask(undefined, invoices, { ids: [id] })
  t.notMatch(JSON.stringify(refused.data), ann.user.id)
  const { code, req_id: requestId } = refused.errors[0].extensions
  t.equal(code, 'UNAUTHENTICATED')
  t.equal(desk.logs.filter((line) => line.req_id === requestId).length, 1, 'the request id comes through')
  t.match((await ask(token, 'mutation @atomic { logout }')).errors, [{ message: /Unknown directive/ }])
})

const sdlOf = async ({ anonymous }) => (await anonymous.graphql('{ _service { sdl } }')).data._service.sdl

const faultsIn = (sdls) =>
  composeServices(sdls.map((sdl, n) => ({ name: `s${n}`, typeDefs: parse(sdl) }))).errors?.map(
    ({ message }) => message,
  )

t.test('what composes', async (t) => {
  const entity = (name, fields = { text: z.string() }) =>
    resource(defineEntity({ name, fields, access: { read: 'user', create: 'user' } }))
  const address = z.object({ city: z.string() }).meta({ id: 'Address' })
  const ownDirective = async (app) => app.gql.directive('blank', { resolve: () => ok('') })
  const sdls = []
  for (const options of [
    { plugins: [tickets], mail: true, signUp: true },
    { plugins: [entity('Shop', { address, extra: z.json(), at: z.date() }), ownDirective] },
    { plugins: [entity('Depot', { address })], omit: ['accounts', 'users'] },
    { plugins: [], omit: ['accounts', 'users'] },
    { plugins: [entity('Node')], omit: ['accounts'] },
  ])
    sdls.push(await sdlOf(await subgraph(t, options)))
  for (const sdl of sdls) t.equal(faultsIn([sdl]), undefined)
  t.equal(faultsIn(sdls.slice(0, 4))?.join('\n'), undefined)
  t.match(faultsIn([sdls[0], sdls[0]]).join(), /Non-shareable field "Ticket.title"/, 'an entity has one home')

  const env = { GRAPHQL_FEDERATION: 'true' }
  const printed = await command(['schema', 'graphql', '--plugin', inProject('examples/dist/reviews.js')], {
    env,
  })
  t.equal(faultsIn([sdls[0], printed.stdout]), undefined, 'duet schema prints what a gateway needs')
})
