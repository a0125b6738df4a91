import { defineEntity, errors, resource, Ticket } from 'fastify-duet'
import { err, ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { INTERNALS, bearer, codesOf, createTicket, listen, start, times, until } from '../support/app.js'
import { blocks } from '../support/docs.js'
import { rawSocket, wsClient } from '../support/socket.js'

const Note = defineEntity({
  name: 'Note',
  fields: { text: z.string() },
  access: { read: 'owner', create: 'user' },
})

async function breaking({ gql }) {
  async function* events() {
    yield 'first'
    throw new Error('raw-detail')
  }
  gql.subscription('breaking', { returns: z.string(), subscribe: () => ok(events()) })
}

const { app, admin, member, other, login, logs } = await start(t, {
  plugins: [resource(Note), breaking],
  corsOrigins: ['https://listed.example'],
})
const url = await listen(app)

const EVENTS = `subscription Events { ticketEvents { __typename ${['Created', 'Updated', 'Deleted'].map((kind) => `... on Ticket${kind} { ticket { title creator { id } } }`).join(' ')} } }`
const open = async () => (await app[INTERNALS].metrics.subscriptions.get()).values[0].value
const opened = (count) => until(async () => (await open()) === count)
const isWatched = () => app[INTERNALS].database.feed.heard?.includes('ticket') ?? false

t.afterEach(() => opened(0))

t.test('the graphql-ws client receives what REST writes, and nothing that was rolled back', async (t) => {
  const seen = wsClient(t, url, other.token).collect(EVENTS)
  await opened(1)
  await app.db.transaction(app.systemCtx(), (tx) =>
    app
      .service(Ticket)
      .create(tx, { title: 'Undone' })
      .andThen(() => err(errors.forbidden())),
  )
  const { id } = await createTicket(member, { title: 'One' })
  await member.rest('POST', '/api/comments', { ticketId: id, body: 'Not an event of the ticket' })
  await member.rest('PATCH', `/api/tickets/${id}`, { title: 'Two' })
  await member.rest('DELETE', `/api/tickets/${id}`)
  await until(() => seen.results.length >= 3)
  const event = (__typename, title) => ({
    data: { ticketEvents: { __typename, ticket: { title, creator: { id: member.user.id } } } },
  })
  t.strictSame(seen.results, [
    event('TicketCreated', 'One'),
    event('TicketUpdated', 'Two'),
    event('TicketDeleted', 'Two'),
  ])
  seen.stop()
  await opened(0)
  t.match(
    logs.filter(({ operation }) => operation === 'Events'),
    { length: 1, 0: { msg: 'request', method: 'WS', user_id: other.user.id } },
  )
})

t.test('a transaction sends each of its changes once, those of a cascade too', async (t) => {
  const client = wsClient(t, url, member.token)
  const [ofTickets, ofComments] = [
    client.collect(EVENTS),
    client.collect('subscription { commentEvents { __typename } }'),
  ]
  await opened(2)
  const service = app.service(Ticket)
  const { value: ticket } = await app.db.transaction(app.systemCtx(), (tx) =>
    service.create(tx, { title: 'One' }).andThen(({ id }) => service.update(tx, id, { title: 'Two' })),
  )
  await times(150, () => member.rest('POST', '/api/comments', { ticketId: ticket.id, body: 'x' }))
  await admin.rest('DELETE', `/api/tickets/${ticket.id}`)
  await until(() => ofComments.results.length === 300 && ofTickets.results.length === 3)
  t.strictSame(
    ofTickets.results.map(({ data }) => data.ticketEvents.ticket.title),
    ['One', 'Two', 'Two'],
  )
  t.equal(
    ofComments.results.filter(({ data }) => data.commentEvents.__typename === 'CommentDeleted').length,
    150,
  )
  ofTickets.stop()
  ofComments.stop()
})

t.test("a program's own SurrealQL sends events too, in their order among the others", async (t) => {
  const seen = wsClient(t, url, member.token).collect(EVENTS)
  await opened(1)
  const { id } = await createTicket(member, { title: '0' })
  const query = (ctx, text, title) => app.db.query(ctx, { text, params: { id, title }, returns: z.unknown() })
  const rename = (ctx, title) => query(ctx, "UPDATE type::record('ticket', $id) SET title = $title", title)
  for (let n = 1; n < 30; n += 3) {
    await rename(app.systemCtx(), `${n}`)
    await app.db.transaction(app.systemCtx(), (tx) => rename(tx, `${n + 1}`))
    await app.db.transaction(app.systemCtx(), (tx) =>
      rename(tx, 'undone').andThen(() => err(errors.forbidden())),
    )
    await member.rest('PATCH', `/api/tickets/${id}`, { title: `${n + 2}` })
  }
  const odd = await app.db.transaction(app.systemCtx(), (tx) =>
    query(tx, 'CREATE ticket:1; UPDATE ticket:1 SET a = 1; DELETE ticket:1'),
  )
  t.ok(odd.isOk(), 'a row that is no record fails nothing')
  await query(app.systemCtx(), "DELETE type::record('ticket', $id)")
  await until(() => seen.results.at(-1)?.data.ticketEvents.__typename === 'TicketDeleted')
  t.strictSame(
    seen.results.map(({ data }) => Number(data.ticketEvents.ticket.title)),
    [...Array(31).keys(), 30],
  )
  seen.stop()
})

t.test('a subscription hears the write that follows it on its socket, and none from before', async (t) => {
  const client = wsClient(t, url, member.token)
  for (let round = 0; round < 30; round += 1) {
    await createTicket(member, { title: 'Before' })
    const seen = client.collect(EVENTS)
    await client.once('mutation { tickets { createTicket(input: { title: "After" }) { id } } }')
    t.equal((await until(() => seen.results[0])).data.ticketEvents.ticket.title, 'After')
    seen.stop()
    await opened(0)
  }
})

t.test('the subscription of the docs', async (t) => {
  const query = blocks('docs/graphql.md', 'graphql').find((block) => block.startsWith('subscription'))
  const seen = wsClient(t, url, member.token).collect(query)
  await opened(1)
  const { id, title } = await createTicket(member)
  t.strictSame((await until(() => seen.results[0])).data.ticketEvents, {
    __typename: 'TicketCreated',
    ticket: { id, title },
  })
  seen.stop()
})

t.test('events pass the read rule as it stands at the time', async (t) => {
  const watcher = await login('ADMIN')
  const seen = wsClient(t, url, watcher.token).collect(
    'subscription { noteEvents { ... on NoteCreated { note { text } } } }',
  )
  await opened(1)
  await member.rest('POST', '/api/notes', { text: 'seen as admin' })
  await until(() => seen.results.length === 1)
  await admin.rest('PATCH', `/api/users/${watcher.user.id}`, { role: 'MEMBER' })
  await member.rest('POST', '/api/notes', { text: 'hidden' })
  await watcher.rest('POST', '/api/notes', { text: 'own' })
  await until(() => seen.results.length === 2)
  t.strictSame(
    seen.results.map(({ data }) => data.noteEvents.note.text),
    ['seen as admin', 'own'],
  )
  seen.stop()
})

t.test('each operation on a socket has the error form, an id and one line', async (t) => {
  const client = wsClient(t, url, member.token)
  const logged = logs.length
  const created = await client.once(
    'mutation { tickets { createTicket(input: { title: "By socket" }) { title } } }',
  )
  t.strictSame(created, { data: { tickets: { createTicket: { title: 'By socket' } } } })
  const broken = client.collect('subscription { breaking }')
  await until(() => broken.done)
  t.strictSame(broken.results[0], { data: { breaking: 'first' } })
  const failed = [
    broken.results[1],
    await client.once('{ tickets { get(id: "x") { id } } }'),
    await client.once('{ nothing }'),
  ]
  t.strictSame(failed.flatMap(codesOf), ['INTERNAL', 'NOT_FOUND', 'VALIDATION_FAILED'])
  t.notMatch(JSON.stringify(failed), 'raw-detail')
  const [upgrade, ...lines] = logs.slice(logged)
  t.match(upgrade, { method: 'GET', status: 101 })
  t.strictSame(
    lines.slice(1).map(({ req_id }) => req_id),
    failed.map(({ errors }) => errors[0].extensions.req_id),
  )
  t.match(lines[1], {
    parent_req_id: upgrade.req_id,
    level: 50,
    errors: [{ cause: { message: 'raw-detail' } }],
  })
})

t.test('logging in', async (t) => {
  const cookie = `jwt=${member.token}`
  const foreign = { cookie, origin: 'https://foreign.example' }
  const cases = [
    ['a cookie from our page', { headers: { cookie, origin: url } }, member],
    ['a cookie from a listed origin', { headers: { cookie, origin: 'https://listed.example' } }, member],
    ['a token beside a foreign cookie', { headers: foreign, init: bearer(other.token) }, other],
    ['a cookie from a foreign origin', { headers: foreign }],
    ['a bad token', { init: bearer('bad') }],
    ['a token that is no string', { init: { authorization: 7 } }],
  ]
  for (const [name, options, expected] of cases) {
    const socket = await rawSocket(t, url, options)
    if (expected) socket.say({ type: 'subscribe', id: '1', payload: { query: '{ me { id } }' } })
    t.equal(
      await until(() => socket.ending?.code ?? socket.messages[1]?.payload.data.me.id),
      expected?.user.id ?? 4403,
      name,
    )
  }
})

t.test('the socket ends when its token is revoked or expires', async (t) => {
  const user = await login()
  const socket = await rawSocket(t, url, { init: bearer(user.token) })
  socket.say({ type: 'subscribe', id: '1', payload: { query: EVENTS } })
  await opened(1)
  await user.rest('POST', '/api/logout')
  t.strictSame(await until(() => socket.ending), { code: 4403, reason: 'The session has ended' })

  const brief = await start(t, { sessionTtl: 2 })
  const expiring = await rawSocket(t, await listen(brief.app), { init: bearer((await brief.login()).token) })
  t.equal(expiring.messages[0].type, 'connection_ack')
  t.equal((await until(() => expiring.ending)).code, 4403)
})

t.test('pings, fragments and binary messages', async (t) => {
  const socket = await rawSocket(t, url)
  socket.send(Buffer.from('{"type":"ping"}'), { binary: true })
  socket.send('{"type":"subscribe","id":"é",', { fin: false })
  socket.send('"payload":{"query":"{ __typename }"}}')
  await new Promise((resolve) => socket.once('pong', resolve).ping())
  await until(() => socket.messages.length === 4)
  t.strictSame(socket.messages.slice(1), [
    { type: 'pong' },
    { id: 'é', type: 'next', payload: { data: { __typename: 'Query' } } },
    { id: 'é', type: 'complete' },
  ])

  for (const [message, code] of [
    ['{', 4400],
    ['{"type":"connection_ack"}', 4400],
    [' '.repeat(2 ** 20 + 1), 1009],
  ]) {
    const bad = await rawSocket(t, url)
    bad.send(message)
    t.equal((await until(() => bad.ending)).code, code)
  }
})

t.test('a reader that falls behind is dropped with a reason', async (t) => {
  const socket = await rawSocket(t, url, { init: bearer(member.token) })
  const fields = Array.from({ length: 50 }, (_, n) => `d${n}: description`).join(' ')
  socket.say({
    type: 'subscribe',
    id: '1',
    payload: {
      query: `subscription Slow { ticketEvents { ... on TicketCreated { ticket { ${fields} } } } }`,
    },
  })
  await opened(1)
  socket.pause()
  for (let sent = 0; sent < 200 && (await open()) === 1; sent += 1)
    await createTicket(member, { description: 'x'.repeat(10_000) })
  t.match(
    logs.find(({ operation }) => operation === 'Slow'),
    { errors: [{ code: 'UNAVAILABLE' }] },
  )
  socket.resume()
  t.strictSame(await until(() => socket.ending), { code: 1013, reason: 'The client fell too far behind' })
})

t.test('a socket holds 100 operations, and leaves nothing behind', async (t) => {
  const OF_WEBHOOKS = 1
  await until(() => !isWatched() && app[INTERNALS].sessions.listeners.size === OF_WEBHOOKS)
  const socket = await rawSocket(t, url, { init: bearer(member.token) })
  for (let id = 0; id <= 100; id += 1)
    socket.say({ type: 'subscribe', id: `${id}`, payload: { query: EVENTS } })
  await opened(100)
  t.match(await until(() => socket.messages[1]), {
    id: '100',
    type: 'error',
    payload: [{ extensions: { code: 'QUERY_TOO_COMPLEX' } }],
  })
  t.equal(app[INTERNALS].sessions.listeners.size, OF_WEBHOOKS + 1)
  socket.terminate()

  const hasty = await rawSocket(t, url, { init: bearer(member.token) })
  hasty.say({ type: 'subscribe', id: '1', payload: { query: EVENTS } })
  hasty.close()
  await until(() => hasty.ending)
  await opened(0)
  t.ok(await until(() => !isWatched() && app[INTERNALS].sessions.listeners.size === OF_WEBHOOKS))
})
