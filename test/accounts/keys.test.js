import { defineEntity, resource, Ticket, User } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import {
  bearer,
  beforeAndAfterCompiling,
  codesOf,
  createTicket,
  INTERNALS,
  listen,
  start,
  times,
  until,
} from '../support/app.js'
import { rawSocket, wsClient } from '../support/socket.js'

async function handWritten(app) {
  const text = { returns: z.string(), resolve: () => ok('in') }
  const system = (url, work) =>
    app.rest({ method: 'POST', url, handler: ({ ctx }) => work(ctx.asSystem(), ctx.user.value.id) })
  system('/password', (ctx, id) => app.service(User).update(ctx, id, { password: 'long enough' }))
  system('/session', (ctx, id) => app.accounts.startSession(ctx, id))
  system('/key', (ctx) => app.accounts.createKey(ctx, { name: 'a', scopes: ['all'] }))
  app.get('/plain', { config: { scope: 'means something else' } }, () => 'in')
  app.get('/plain/scoped', { config: { keyScope: 'tickets:read' } }, () => 'in')
  app.get('/plain/public', { config: { public: true } }, ({ ctx }) => ({ isKnown: ctx.user.isOk() }))
  app.get('/leak', ({ headers }) => Promise.reject(new Error(`Could not use ${headers.authorization}`)))
  app.gql.field(app.gql.typeOf(Ticket), 'unnamed', text)
  app.gql.field(app.gql.typeOf(Ticket), 'named', { ...text, scope: 'tickets:read' })
  app.gql.builder.queryField('pothos', (t) => t.string({ nullable: true, resolve: () => 'in' }))
}

const duet = await start(t, { plugins: [handWritten] })
const { app, admin, member, other, withToken, logs } = duet
const url = await listen(app)
const ticket = await createTicket(member)
const status = async (client, method, path, body) => (await client.rest(method, path, body)).status
const make = async (client, body) =>
  (await client.rest('POST', '/api/me/keys', { name: 'A job', scopes: ['tickets:read'], ...body })).body

t.test('a key is shown once, acts as its user, and needs no database once in use', async (t) => {
  const made = await member.rest('POST', '/api/me/keys', {
    name: 'A job',
    scopes: ['tickets:write', 'tickets:read'],
  })
  t.match(made, {
    status: 201,
    headers: { 'cache-control': 'no-store' },
    body: { name: 'A job', expiresAt: null, key: /^duet_/ },
  })
  const { key, ...shown } = made.body
  t.strictSame((await member.rest('GET', '/api/me/keys')).body, [shown])
  t.strictSame((await other.rest('GET', '/api/me/keys')).body, [])

  const created = await withToken(key).rest('POST', '/api/tickets', {
    title: 'By a machine',
    assigneeId: other.user.id,
  })
  t.match(
    [created.body.creatorId, created.logs],
    [member.user.id, [{ user_id: member.user.id, key_id: shown.id }]],
  )
  const { calls } = app[INTERNALS].database
  t.equal(await status(withToken(key), 'GET', '/no-db/tickets'), 200)
  for (const wrong of [key.slice(0, -1), key.replace(/.{4}$/, 'AAAA')])
    t.equal(await status(withToken(wrong), 'GET', '/no-db/tickets'), 401)
  t.equal(app[INTERNALS].database.calls, calls)
  t.equal(await status(withToken(key.replace(shown.id, '0'.repeat(28))), 'GET', '/no-db/tickets'), 401)

  const leaked = await withToken((await member.createKey(['all'])).key).rest('GET', '/leak')
  t.match(leaked.logs[0].errors[0].cause.message, 'Could not use Bearer [redacted]')
  const backup = (await admin.rest('GET', '/api/backup')).body
  t.match(backup, shown.id)
  t.notMatch(backup + JSON.stringify(logs), key.slice(-43))
})

t.test('bad input', async (t) => {
  const cases = [
    { scopes: [] },
    { scopes: ['ticket:read'] },
    { scopes: ['*'] },
    { scopes: ['api-keys:read'] },
    { name: ' ' },
    { expiresAt: '2020-01-01T00:00:00Z' },
    { userId: admin.user.id },
  ]
  for (const body of cases)
    t.equal((await make(member, body)).code, 'VALIDATION_FAILED', JSON.stringify(body))
  const hoarder = await duet.login()
  const made = await times(101, () => make(hoarder))
  t.strictSame(
    made.filter(({ key }) => !key).map(({ code }) => code),
    ['CONFLICT'],
  )
})

t.test('scopes hold through relations, batches, sockets and hand-written operations', async (t) => {
  const reader = await member.createKey(['tickets:read'])
  const query = `{ pothos tickets { get(id: "${ticket.id}") { title named unnamed creator { id } comments { id } } } }`
  const check = (answer) =>
    t.strictSame(
      [answer.data, codesOf(answer)],
      [
        {
          pothos: null,
          tickets: { get: { title: 'A ticket', named: 'in', unnamed: null, creator: null, comments: null } },
        },
        Array(4).fill('FORBIDDEN'),
      ],
    )
  await beforeAndAfterCompiling(async () => check(await reader.graphql(query)))
  const socket = wsClient(t, url, reader.key)
  check(await socket.once(query))
  t.strictSame(codesOf(await socket.once('subscription { commentEvents { __typename } }')), ['FORBIDDEN'])
  const batch = await reader.rest('POST', '/graphql', [
    { query },
    { query: 'mutation { tickets { createTicket(input: { title: "a" }) { id } } }' },
  ])
  check(batch.body[0])
  t.strictSame(codesOf(batch.body[1]), ['FORBIDDEN'])

  const all = await member.createKey(['all'])
  t.strictSame(codesOf(await all.graphql(query)), [])
  t.strictSame(
    [
      await status(reader, 'GET', '/plain'),
      await status(reader, 'GET', '/plain/scoped'),
      await status(all, 'GET', '/plain'),
    ],
    [403, 200, 200],
  )
  t.strictSame((await reader.rest('GET', '/plain/public')).body, { isKnown: false })

  const writer = await member.createKey(['comments:write'])
  const comment = await writer.rest('POST', '/api/comments', { ticketId: ticket.id, body: 'a' })
  t.strictSame(
    [
      comment.status,
      await status(writer, 'GET', comment.headers.location),
      await status(writer, 'DELETE', comment.headers.location),
    ],
    [201, 403, 200],
  )
})

t.test('no key makes a key, sets a password or becomes a session', async (t) => {
  const key = await admin.createKey(['all'])
  const theirs = `/api/users/${other.user.id}`
  const attempts = [
    ['POST', '/api/me/keys', { name: 'a', scopes: ['all'] }],
    ['POST', '/api/me/password', { currentPassword: admin.password, newPassword: 'long enough' }],
    ['POST', '/api/users', { email: 'new@example.com', name: 'a', password: 'long enough' }],
    ['PATCH', theirs, { password: 'long enough' }],
    [
      'PATCH',
      theirs,
      { password: (await app.service(User).get(app.systemCtx(), other.user.id)).value.password },
    ],
    ['PATCH', theirs, { role: 'ADMIN' }],
    ['PATCH', theirs, { email: 'mine@example.com' }],
    ...['/password', '/session', '/key'].map((path) => ['POST', path]),
  ]
  for (const attempt of attempts) t.equal(await status(key, ...attempt), 403, JSON.stringify(attempt))
  t.strictSame(codesOf(await key.graphql('mutation { createKey(name: "a", scopes: ["all"]) { key } }')), [
    'FORBIDDEN',
  ])
  t.equal(await status(key, 'PATCH', theirs, { name: 'Renamed' }), 200)
})

t.test('a key ends when it is revoked or expires, and rests while its user is disabled', async (t) => {
  const owner = await duet.login()
  const [own, byAdmin, kept] = await times(3, () => owner.createKey(['tickets:read']))
  const socket = await rawSocket(t, url, { init: bearer(own.key) })
  t.equal(await status(other, 'DELETE', `/api/me/keys/${own.id}`), 404)
  t.strictSame(
    [
      await status(owner, 'DELETE', `/api/me/keys/${own.id}`),
      await status(owner, 'DELETE', `/api/me/keys/${own.id}`),
    ],
    [200, 404],
  )
  t.equal((await until(() => socket.ending)).code, 4403)
  t.equal((await admin.graphql(`{ allKeys(userId: "${owner.user.id}") { id } }`)).data.allKeys.length, 2)
  t.equal(await status(admin, 'DELETE', `/api/keys/${byAdmin.id}`), 200)
  t.match((await admin.rest('GET', `/api/keys?userId=${owner.user.id}`)).body, {
    length: 1,
    0: { id: kept.id },
  })
  for (const key of [own, byAdmin])
    t.match((await key.rest('GET', '/api/comments')).logs, [
      { status: 401, errors: [{ reason: 'the key was revoked' }] },
    ])

  for (const [disabled, expected] of [
    [true, 401],
    [false, 200],
  ]) {
    await admin.rest('PATCH', `/api/users/${owner.user.id}`, { disabled })
    t.equal(await status(kept, 'GET', '/api/tickets'), expected)
  }

  const expiresAt = new Date(Date.now() + 1500)
  const { key } = (
    await member.graphql(
      'mutation ($at: DateTime) { createKey(name: "a", scopes: ["all"], expiresAt: $at) { key } }',
      { at: expiresAt },
    )
  ).data.createKey
  const brief = await rawSocket(t, url, { init: bearer(key) })
  const clock = t.capture(Date, 'now', () => expiresAt.getTime() + 5)
  t.match((await withToken(key).rest('GET', '/api/tickets')).logs, [
    { status: 401, errors: [{ reason: 'the token has expired' }] },
  ])
  clock.restore()
  t.equal((await until(() => brief.ending)).code, 4403)
})

t.test('a scope that nothing defines stops the start', async (t) => {
  const plugins = [
    async (app) => app.rest({ method: 'GET', url: '/a', scope: 'user:read', handler: () => ok() }),
    async (app) => app.get('/a', { config: { keyScope: 'user:read' } }, () => ''),
    async (app) => app.gql.query('a', { scope: 'user:read', returns: z.int(), resolve: () => ok(1) }),
  ]
  for (const plugin of plugins)
    await t.rejects(createTestApp({ plugins: [plugin] }), /(GET \/a|[^/]a): there is no scope "user:read"/)
})

t.test("a program's own keys keep their names", async (t) => {
  const access = { read: 'user', create: 'user', delete: 'user' }
  const own = ['ApiKey', 'Key'].map((name) =>
    resource(defineEntity({ name, fields: { label: z.string() }, access })),
  )
  const route = async (app) => app.delete('/api/me/keys/:name', () => 'mine')
  const { member } = await start(t, { plugins: [...own, route] })
  const { id } = (await member.rest('POST', '/api/keys', { label: 'a' })).body
  t.match((await member.rest('GET', '/api/keys')).body, [{ label: 'a' }])
  t.equal(await status(member, 'DELETE', `/api/keys/${id}`), 200)
  t.equal((await member.rest('DELETE', '/api/me/keys/a')).body, 'mine')
  t.strictSame((await member.graphql('{ apiKeys { list { label } } myKeys { scopes } }')).data, {
    apiKeys: { list: [] },
    myKeys: [],
  })
})
