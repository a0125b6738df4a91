import { buildApp, defineEntity, resource } from 'fastify-duet'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import reviews from '../../examples/dist/reviews.js'
import { codesOf, createTicket, INTERNALS, start, times } from '../support/app.js'

const define = (name, read) =>
  defineEntity({
    name,
    fields: { text: z.string(), margin: z.int().default(1) },
    visible: { margin: (user) => user?.role === 'ADMIN' },
    access: { read, create: 'user' },
  })

const plugins = [
  resource(define('Note', 'owner')),
  resource(define('Post', 'public')),
  resource(define('Audit', 'user'), { graphql: false }),
]

const entities = (client, selection, list) =>
  client.graphql(`query ($list: [_Any!]!) { _entities(representations: $list) { ${selection} } }`, {
    list: list.map(([__typename, id]) => ({ __typename, id })),
  })

t.test('_entities obeys the rules and the scopes', async (t) => {
  const { member, other, anonymous } = await start(t, { plugins, graphqlFederation: true })
  const make = async (client, path) => (await client.rest('POST', `/api/${path}`, { text: path })).body.id
  const [mine, theirs, post] = [
    await make(member, 'notes'),
    await make(other, 'notes'),
    await make(other, 'posts'),
  ]
  const list = [
    ['Note', mine],
    ['Note', theirs],
    ['Post', post],
    ['Post', mine],
    ['Post', 7],
  ]
  const ask = async (client) => {
    const answer = await entities(client, '... on Note { text } ... on Post { text margin }', list)
    return [
      answer.data._entities,
      answer.errors?.map(({ path, extensions }) => `${path[1]} ${extensions.code}`).sort(),
    ]
  }
  const shown = { text: 'posts', margin: null }
  t.same(await ask(member), [[{ text: 'notes' }, null, shown, null, null], undefined])
  t.same(await ask(anonymous), [[null, null, shown, null, null], ['0 UNAUTHENTICATED']])
  t.same(await ask(await member.createKey(['posts:read'])), [
    [null, null, shown, null, null],
    ['0 FORBIDDEN'],
  ])

  for (const each of [
    ['Audit', await make(member, 'audits')],
    ['_ApiKey', mine],
    ['constructor', mine],
    ['Note', {}],
    ['Note', 'x'.repeat(513)],
    [],
  ])
    t.strictSame(
      codesOf(await entities(member, '__typename', [each])),
      ['VALIDATION_FAILED'],
      String(each[0]),
    )
})

t.test('_entities counts toward the limit on records, and shares its database calls', async (t) => {
  const { app, member } = await start(t, { graphqlFederation: true })
  const list = (await times(100, () => createTicket(member))).map(({ id }) => ['Ticket', id])
  const { database } = app[INTERNALS]
  const before = database.calls
  const { data } = await entities(member, '... on Ticket { id }', list)
  t.strictSame(
    data._entities.map(({ id }) => ['Ticket', id]),
    list,
  )
  t.equal(database.calls - before, 1)

  const wide = '... on Ticket { comments(first: 200) { nodes { id } } }'
  t.strictSame(codesOf(await entities(member, wide, list.slice(0, 90))), [])
  t.strictSame(codesOf(await entities(member, wide, list)), ['QUERY_TOO_COMPLEX'])
  const literal = list.map(([, id]) => `{ __typename: "Ticket", id: "${id}" }`)
  t.strictSame(codesOf(await member.graphql(`{ _entities(representations: [${literal}]) { ${wide} } }`)), [
    'QUERY_TOO_COMPLEX',
  ])
})

t.test("a field on another service's type is closed until it is opened", async (t) => {
  const addFields = async (app) => {
    const field = { returns: z.string(), resolve: ({ id }) => ok(id) }
    app.gql.field(app.gql.externalType('Order'), 'closed', field)
    app.gql.field(app.gql.externalType('Order'), 'open', { ...field, access: 'public' })
  }
  const { member, anonymous } = await start(t, { plugins: [addFields], graphqlFederation: true })
  const ask = (client) => entities(client, '... on Order { closed open }', [['Order', 1]])
  t.same((await ask(member)).data._entities, [{ closed: '1', open: '1' }])
  t.same((await ask(anonymous)).data._entities, [{ closed: null, open: '1' }])
  t.strictSame(codesOf(await ask(await member.createKey(['tickets:read']))), ['FORBIDDEN', 'FORBIDDEN'])
  await t.rejects(start(t, { plugins: [reviews] }), /Ticket/, 'a type is not both')
})

t.test('the setting', async (t) => {
  const { member } = await start(t, { graphqlStyle: 'relay' })
  t.strictSame(codesOf(await member.graphql('{ _service { sdl } }')), ['VALIDATION_FAILED'])
  const ownKey = async (app) => app.gql.directive('key', { resolve: () => ok('') })
  await t.rejects(
    start(t, { graphqlFederation: true, plugins: [ownKey] }),
    /Federation needs the name of your directive @key/,
  )
  await t.rejects(
    start(t, { graphqlFederation: true, plugins: [resource(define('Subscription', 'user'))] }),
    /your type Subscription/,
  )
  await t.rejects(
    buildApp({ env: { GRAPHQL_FEDERATION: 'true', GRAPHQL_STYLE: 'namespaced' } }),
    /GRAPHQL_FEDERATION serves the Relay style/,
  )
})
