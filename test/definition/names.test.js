import { defineEntity, reference, resource } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { INTERNALS, start } from '../support/app.js'

const access = { read: 'user', create: 'user', update: 'user', delete: 'user' }
const text = z.string()
const entity = (name, fields = { text }, more) => resource(defineEntity({ name, fields, access, ...more }))
const schemaOf = (app) => app[INTERNALS].executor.schema

t.test('an entity keeps its name, and what Duet generates gives way, in any order', async (t) => {
  const names =
    'Subscription Query Mutation Session Problem Entity PageInfo DateTime JSON UserRole Calendar CalendarEvent OrderStatus RevokedToken Constructor'.split(
      ' ',
    )
  const plugins = [
    ...names.map((name) => entity(name)),
    entity('Order', { status: z.enum(['new']), extra: z.json() }),
    entity('Webhook', { event: z.enum(['push']) }),
  ]
  for (const order of [plugins, plugins.toReversed()]) {
    const { app, member } = await start(t, { plugins: order })
    const schema = schemaOf(app)
    const typeOf = (type, field) => String(schema.getType(type).getFields()[field].type)
    for (const name of names) t.equal(typeOf(name, 'text'), 'String!', name)
    t.strictSame(
      [
        typeOf('Order', 'status'),
        typeOf('Order', 'extra'),
        typeOf('Webhook', 'event'),
        typeOf('MutationRoot', 'login'),
        typeOf('SubscriptionRoot', 'calendarEvents'),
      ],
      ['OrderStatusEnum!', 'DuetJSON', 'WebhookEventEnum!', 'SessionObject', 'CalendarEventUnion!'],
    )
    const { data } = await member.graphql(
      'mutation { revokedTokens { createRevokedToken(input: { text: "a" }) { text } } constructors { createConstructor(input: { text: "b" }) { text } } logout }',
    )
    t.strictSame(data, {
      revokedTokens: { createRevokedToken: { text: 'a' } },
      constructors: { createConstructor: { text: 'b' } },
      logout: true,
    })
    const { components, paths } = (await member.rest('GET', '/openapi.json')).body
    t.ok(components.schemas.Problem.properties.text)
    t.match(
      paths['/api/problems'].get.responses[401].content['application/problem+json'].schema.$ref,
      /Duet\.Problem$/,
    )
  }
})

t.test('two places with one name share a type only when they are alike', async (t) => {
  const { app } = await start(t, {
    plugins: [entity('A', { bC: z.object({ x: text }) }), entity('AB', { c: z.object({ x: z.int() }) })],
  })
  const typeOf = (type, field) => schemaOf(app).getType(type).getFields()[field].type.ofType
  t.strictSame(
    [typeOf('A', 'bC'), typeOf('AB', 'c')].map((type) => String(type.getFields().x.type)),
    ['String!', 'Int!'],
  )
})

t.test('a clash that has no way out names both sides', async (t) => {
  const cases = [
    [
      [entity('Person', { text }, { plural: 'People' }), entity('Human', { text }, { plural: 'People' })],
      /Query.people.*Person.*Human.*Rename/,
    ],
    [
      [entity('Shelf'), entity('Book', { shelfId: reference('Shelf', { inverse: 'text' }) })],
      /Shelf.text.*inverse of Book.shelfId/,
    ],
    [[entity('Thing', { a: z.enum(['C++', 'C#']) })], /"C#" would be C, like "C\+\+".*enumItems/],
    [
      [entity('Thing', { a: z.enum(['x']).meta({ id: 'Other' }) }), entity('Other')],
      /Two GraphQL types are named Other/,
    ],
  ]
  for (const [plugins, message] of cases)
    await t.rejects(createTestApp({ plugins }), { name: 'StartError', message })
})

t.test('an acronym stays whole, and its released names keep answering', async (t) => {
  const { member } = await start(t, { plugins: [entity('FAQ'), entity('APIKey'), entity('UserID')] })
  await member.rest('POST', '/api/fa-qs', { text: 'a' })
  t.match((await member.rest('GET', '/api/faqs')).body, [{ text: 'a' }])
  const paths = Object.keys((await member.rest('GET', '/openapi.json')).body.paths)
  t.strictSame(
    paths.filter((path) => /^\/api\/(fa|api|user-)[^/]*$/.test(path)),
    ['/api/faqs', '/api/api-keys', '/api/user-ids'],
  )
  const list = '{ list { text } }'
  const { data } = await member.graphql(
    `{ faqs ${list} fAQs ${list} apiKeys ${list} aPIKeys ${list} userIDs ${list} }`,
  )
  t.strictSame(
    Object.values(data).map(({ list }) => list.length),
    [1, 1, 0, 0, 0],
  )
})

t.test('enum items in any script get names', async (t) => {
  const items = { открыт: 'OTKRYT', größe: 'GROSSE', '2xl': '_2XL', 完了: 'WAN_LE', café: 'CAFE' }
  const { member } = await start(t, {
    plugins: [entity('Thing', { a: z.enum(Object.keys(items)), b: z.enum(['größe', 'über']).optional() })],
  })
  const create = async (input) =>
    (await member.graphql(`mutation { things { createThing(input: { ${input} }) { id a b } } }`)).data.things
      .createThing
  for (const [value, name] of Object.entries(items)) {
    const { id, a } = await create(`a: ${name}`)
    t.strictSame([a, (await member.rest('GET', `/api/things/${id}`)).body.a], [name, value])
  }
  t.strictSame(
    [(await create('a: CAFE, b: GR_E')).b, (await create('a: CAFE, b: BER')).b],
    ['GROSSE', 'UBER'],
    'released names are understood',
  )
})

t.test("a program's GraphQL names take the place of Duet's", async (t) => {
  const Note = defineEntity({ name: 'Note', fields: { text }, access })
  const own = async ({ gql }) => {
    const mine = { returns: text, resolve: () => ok('mine') }
    gql.query('me', mine)
    gql.query('users', mine)
    gql.mutation('logout', mine)
    gql.field(gql.typeOf(Note), 'creator', mine)
    gql.builder.queryField('version', (t) => t.string({ resolve: () => 'mine' }))
    const Session = gql.builder
      .objectRef('Session')
      .implement({ fields: (t) => ({ room: t.exposeString('room') }) })
    gql.query('session', { returns: Session, resolve: () => ok({ room: 'mine' }) })
  }
  const { member } = await start(t, { plugins: [resource(Note), own] })
  await member.rest('POST', '/api/notes', { text: 'a' })
  const { data } = await member.graphql('{ me users version session { room } notes { list { creator } } }')
  t.strictSame(data, {
    me: 'mine',
    users: 'mine',
    version: 'mine',
    session: { room: 'mine' },
    notes: { list: [{ creator: 'mine' }] },
  })
  t.strictSame((await member.graphql('mutation { logout }')).data, { logout: 'mine' })
})
