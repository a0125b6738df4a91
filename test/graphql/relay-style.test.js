import { buildApp, defineEntity, resource } from 'fastify-duet'
import t from 'tap'
import { z } from 'zod'
import shop from '../../examples/dist/shop.js'
import { beforeAndAfterCompiling, codesOf, createTicket, INTERNALS, start, times } from '../support/app.js'
import { fieldsOf } from '../support/surface.js'

const { app, member, other, anonymous } = await start(t, {
  graphqlStyle: 'relay',
  cacheSize: 0,
  plugins: [shop],
})
const make = async (path, body) => (await member.rest('POST', `/api/${path}`, body)).body.id
const ticket = await createTicket(member)
const node = (client, id) =>
  client.graphql('query ($id: ID!) { node(id: $id) { __typename id ... on Ticket { title } } }', { id })

t.test('operations are at the root, and mutations run in order', async (t) => {
  await beforeAndAfterCompiling(async () => {
    const { id } = (
      await member.graphql('mutation ($input: CreateTicketInput!) { createTicket(input: $input) { id } }', {
        input: { title: 'a' },
      })
    ).data.createTicket
    const written = await member.graphql(
      'mutation ($id: ID!) { a: updateTicket(id: $id, input: { status: CLOSED }) { version } b: updateTicket(id: $id, input: {}, ifVersion: 1) { version } deleteTicket(id: $id) { status } }',
      { id },
    )
    t.strictSame(
      [written.data, codesOf(written)],
      [{ a: { version: 2 }, b: null, deleteTicket: { status: 'CLOSED' } }, ['VERSION_MISMATCH']],
    )
  })
  await member.graphql('mutation { createTicketNoDb(input: { title: "In memory" }) { id } }')
  t.strictSame(
    (
      await member.graphql(
        `{ ticket(id: "${ticket.id}") { title } tickets { totalCount } ticketsNoDb { nodes { title } } ticketCounts(by: STATUS) { value count } }`,
      )
    ).data,
    {
      ticket: { title: 'A ticket' },
      tickets: { totalCount: 1 },
      ticketsNoDb: { nodes: [{ title: 'In memory' }] },
      ticketCounts: [{ value: 'OPEN', count: 1 }],
    },
  )
  t.match((await anonymous.rest('GET', '/graphiql/start.js')).body, /}\\n {2}createTicket/)
})

t.test('every root field is closed to a stranger, and to a key without its scope', async (t) => {
  const key = await member.createKey(['metrics'])
  for (const [name, query] of ['query', 'mutation'].flatMap((root) =>
    fieldsOf(app, root, (name) => (name === 'node' ? `id: "${ticket.id}"` : undefined)),
  )) {
    if (name !== 'version' && name !== 'login')
      t.strictSame(
        [codesOf(await anonymous.graphql(query)), codesOf(await key.graphql(query))],
        [['UNAUTHENTICATED'], ['FORBIDDEN']],
        name,
      )
  }
})

t.test('node finds any record that the caller may read, and tells of no other', async (t) => {
  await beforeAndAfterCompiling(async () =>
    t.strictSame((await node(member, ticket.id)).data.node, {
      __typename: 'Ticket',
      id: ticket.id,
      title: 'A ticket',
    }),
  )
  t.equal((await node(member, other.user.id)).data.node.__typename, 'User')
  const draft = await make('articles', {
    shopId: await make('shops', { name: 'a' }),
    sku: 'a',
    title: 'a',
    price: 1,
    state: 'draft',
  })
  const key = await other.createKey(['tickets:read'])
  for (const id of [draft, key.id, '0'.repeat(28), 'nonsense'])
    for (const client of [other, key]) t.strictSame((await node(client, id)).body, { data: { node: null } })
  const { calls } = app[INTERNALS].database
  await node(key, ticket.id)
  t.equal(app[INTERNALS].database.calls - calls, 2)
})

t.test('related records are connections', async (t) => {
  const names = ['e', 'a', 'd', 'b', 'c']
  const makerIds = []
  for (const name of names) makerIds.push(await make('makers', { name }))
  const id = await make('articles', {
    shopId: await make('shops', { name: 'b' }),
    sku: 'b',
    title: 'b',
    price: 1,
    makerIds,
  })
  for (const body of names) await make('comments', { ticketId: ticket.id, body })

  const walk = async (parent, field, more, leaf) => {
    const pages = []
    for (let after = null, hasMore = true; hasMore;) {
      const { data } = await member.graphql(
        `query ($after: String) { parent: ${parent} { list: ${field}(first: 2, after: $after, ${more}) { totalCount edges { cursor node { leaf: ${leaf} } } pageInfo { hasNextPage endCursor } } } }`,
        { after },
      )
      const { totalCount, edges, pageInfo } = data.parent.list
      t.strictSame([totalCount, pageInfo.endCursor], [5, edges.at(-1).cursor])
      pages.push(edges.map(({ node }) => node.leaf).join(''))
      ;({ endCursor: after, hasNextPage: hasMore } = pageInfo)
    }
    return pages.join(' ')
  }
  t.equal(await walk(`ticket(id: "${ticket.id}")`, 'comments', '', 'body'), 'cb da e')
  t.equal(await walk(`article(id: "${id}")`, 'makers', '', 'name'), 'ea db c')
  t.equal(await walk(`article(id: "${id}")`, 'makers', 'sort: NAME_DESC', 'name'), 'ed cb a')
  const exact = await member.graphql(
    `{ article(id: "${id}") { makers(first: 5) { pageInfo { hasNextPage } } } }`,
  )
  t.equal(exact.data.article.makers.pageInfo.hasNextPage, false)
})

t.test('the limits count through connections', async (t) => {
  await times(3, () => createTicket(member))
  const query = (first) =>
    member.graphql(
      `{ tickets(first: 200) { edges { node { comments(first: ${first}) { edges { node { id } } } } } } }`,
    )
  t.strictSame([codesOf(await query(50)), codesOf(await query(200))], [[], ['QUERY_TOO_COMPLEX']])
})

t.test("the program's names stand, and a stranger's node finds what is public", async (t) => {
  const entity = (name, more) =>
    resource(
      defineEntity({
        name,
        fields: { a: z.int().default(1) },
        access: { read: 'public', create: 'user' },
        ...more,
      }),
    )
  const named = await start(t, { graphqlStyle: 'relay', plugins: [entity('Node')] })
  t.strictSame((await named.anonymous.graphql('{ nodes { totalCount } }')).data.nodes.totalCount, 0)
  t.equal(
    String(named.app[INTERNALS].executor.schema.getQueryType().getFields().node.type.constructor.name),
    'GraphQLObjectType',
  )

  const { member, anonymous, withToken } = await start(t, {
    graphqlStyle: 'relay',
    plugins: [entity('Sheep', { plural: 'Sheep' })],
  })
  const { id } = (await member.graphql('mutation { createSheep(input: {}) { id } }')).data.createSheep
  t.strictSame((await anonymous.graphql(`{ sheep(id: "${id}") { a } allSheep { totalCount } }`)).data, {
    sheep: { a: 1 },
    allSheep: { totalCount: 1 },
  })
  t.strictSame(
    [(await node(anonymous, id)).data.node.id, (await node(anonymous, member.user.id)).body],
    [id, { data: { node: null } }],
  )
  t.strictSame(codesOf(await node(withToken('expired'), member.user.id)), ['UNAUTHENTICATED'])
  await t.rejects(buildApp({ graphqlStyle: 'flat' }), /GRAPHQL_STYLE must be namespaced or relay/)
})
