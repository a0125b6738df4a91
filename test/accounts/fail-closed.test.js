// What a program gives Duet is understood, or refused by name. And each refusal's cause is in the log alone.
import { defineEntity, defineUser, resource } from 'fastify-duet'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { start } from '../support/app.js'

const access = { read: 'user', create: 'user', update: 'user', delete: 'user' }
const isAdmin = (user) => user.role === 'ADMIN'
const MERGE = { 'content-type': 'application/merge-patch+json' }

t.test("undefined in a rule's lookup matches no record", async (t) => {
  const Team = defineEntity({
    name: 'Team',
    fields: { code: z.string().optional(), slug: z.string() },
    ...{ filters: ['code'], search: ['slug'], unique: ['slug', ['slug', 'code']] },
  })
  const lookups = [
    (teams, ctx) => teams.count(ctx, { filter: { code: undefined } }),
    (teams, ctx) => teams.count(ctx, { filter: { code_in: [undefined] } }),
    (teams, ctx) => teams.count(ctx, { filter: undefined }),
    (teams, ctx) => teams.listAll(ctx.asSystem(), { search: undefined }).map(({ length }) => length),
    (teams, ctx) => teams.getBy(ctx, { slug: 'a', code: undefined }).map(() => 1),
  ]
  let lookup
  const rule = (_user, { ctx, service }) => lookup(service(Team), ctx).map((count) => count > 0)
  const plugin = async (app) => app.rest({ method: 'GET', url: '/door', access: rule, handler: () => ok() })
  for (const operations of [
    undefined,
    (generated) => ({ list: (ctx, query) => generated.list(ctx, query) }),
  ]) {
    const { app, member } = await start(t, { plugins: [resource(Team, { operations }), plugin] })
    await app.service(Team).create(app.systemCtx(), { slug: 'a' })
    for (lookup of lookups) {
      t.equal((await member.rest('GET', '/door')).status, 403, String(lookup))
      t.equal((await lookup(app.service(Team), app.systemCtx())).value, 1, 'outside a rule it is as it was')
    }
    lookup = (teams, ctx) => teams.count(ctx)
    t.equal((await member.rest('GET', '/door')).status, 204)
  }
})

t.test("undefined in a rule's condition does not stand for the records without a value", async (t) => {
  let condition
  const Memo = defineEntity({
    name: 'Memo',
    fields: { team: z.string().optional() },
    filters: ['team'],
    access: { read: () => condition },
  })
  const { app, member } = await start(t, { plugins: [resource(Memo)] })
  for (const values of [{}, { team: 'a' }]) await app.service(Memo).create(app.systemCtx(), values)
  for (const [given, teams] of [
    [{ team: undefined }, []],
    [{ team_in: [undefined] }, []],
    [{ team_in: [undefined, 'a'] }, ['a']],
    [{ team: null }, [null]],
  ]) {
    condition = given
    t.strictSame(
      (await member.rest('GET', '/api/memos')).body.map(({ team }) => team ?? null),
      teams,
    )
  }
})

t.test('a promise, a Result or a Map is never taken for an empty object', async (t) => {
  const Note = defineEntity({
    name: 'Note',
    fields: { text: z.string().optional() },
    filters: ['text'],
    access,
  })
  const { app } = await start(t, { plugins: [resource(Note)] })
  const [notes, ctx] = [app.service(Note), app.systemCtx()]
  const { id } = (await notes.create(ctx, {})).value
  for (const odd of [Promise.resolve({ text: 'a' }), new Map([['text', 'a']]), ok({ text: 'a' })])
    for (const answer of [
      notes.create(ctx, odd),
      notes.update(ctx, id, odd),
      notes.list(ctx, odd),
      notes.listAll(ctx, { filter: odd }),
      notes.delete(ctx, id, odd),
    ])
      t.equal((await answer).error?.code, 'VALIDATION_FAILED')
})

t.test('visible and computed take a Result, and refuse a promise, on both transports', async (t) => {
  let wrap
  const Card = defineEntity({
    name: 'Card',
    fields: { pin: z.int() },
    visible: { pin: () => wrap(true) },
    computed: { two: { type: z.int(), get: () => wrap(2) } },
    access,
  })
  const { app, member } = await start(t, { plugins: [resource(Card)] })
  await app.service(Card).create(app.systemCtx(), { pin: 1 })
  wrap = ok
  t.match((await member.rest('GET', '/api/cards')).body, [{ pin: 1, two: 2 }])
  t.strictSame((await member.graphql('{ cards { list { pin two } } }')).data.cards.list, [{ pin: 1, two: 2 }])
  wrap = async (value) => value
  const failing = (place) => ({
    logs: [{ errors: [{ cause: { message: `Card.${place} gave a promise` } }] }],
  })
  t.match(await member.rest('GET', '/api/cards'), failing('visible.pin'))
  t.match(await member.graphql('{ cards { list { pin } } }'), failing('visible.pin'))
  t.match(await member.graphql('{ cards { list { two } } }'), failing('computed.two.get'))
})

t.test(
  'defaults inside a default, nulls in a merge patch, and fields that the caller cannot see',
  async (t) => {
    const prefs = z.object({ theme: z.string().default('light'), minutes: z.int().nullable().default(15) })
    const Offer = defineEntity({
      name: 'Offer',
      fields: { prefs: prefs.default({}), margin: z.number(), code: z.string().nullable() },
      visible: { margin: isAdmin, code: isAdmin },
      access,
    })
    const { admin, member } = await start(t, { plugins: [resource(Offer)] })
    const { body, headers } = await admin.rest('POST', '/api/offers', { margin: 12, code: 'a' })
    t.strictSame(body.prefs, { theme: 'light', minutes: 15 })
    const patch = JSON.stringify({ prefs: { minutes: null, theme: 'dark' }, margin: null, code: null })
    t.equal((await member.rest('PATCH', headers.location, patch, MERGE)).status, 200)
    const update = 'mutation ($id: ID!) { offers { updateOffer(id: $id, input: { code: null }) { id } } }'
    t.equal((await member.graphql(update, { id: body.id })).errors, undefined)
    t.hasStrict((await admin.rest('GET', headers.location)).body, {
      prefs: { theme: 'dark', minutes: null },
      margin: 12,
      code: 'a',
    })
    t.equal((await admin.rest('PATCH', headers.location, { code: null })).body.code, null)
  },
)

t.test("a route's own content type stays", async (t) => {
  const plugin = async (app) =>
    app.rest({
      method: 'POST',
      url: '/as',
      body: z.object({ type: z.string(), value: z.json() }),
      returns: z.json(),
      handler: ({ body, reply }) => (reply.type(body.type), ok(body.value)),
    })
  const { member } = await start(t, { plugins: [plugin] })
  const send = (type, value) => member.rest('POST', '/as', { type, value })
  t.match(await send('text/csv', 'a,"b"\n'), { body: 'a,"b"\n', headers: { 'content-type': 'text/csv' } })
  t.match(await send('application/geo+json', { a: 1 }), {
    body: { a: 1 },
    headers: { 'content-type': 'application/geo+json' },
  })
  t.match(await send('text/csv', { a: 1 }), {
    status: 500,
    logs: [{ errors: [{ cause: { message: /content-type text\/csv/ } }] }],
  })
})

t.test('the log says why, and the client learns nothing of it', async (t) => {
  const Safe = defineEntity({
    name: 'Safe',
    fields: { open: z.boolean(), grade: z.int().default(0) },
    access: {
      read: () => ({ open: true }),
      create: 'admin',
      update: (_user, { grade }) => grade === 0 || undefined,
    },
    writable: { grade: isAdmin },
  })
  const causes = {
    map: new Map([
      ['a', new Set([1])],
      ['token', 'x'],
    ]),
    response: new Response('', { status: 502 }),
    url: new URL('https://u:p@example.com/a?key=1'),
  }
  const plugin = async (app) => app.get('/odd', () => Promise.reject(causes))
  const user = defineUser({})
  const { admin, member, other, anonymous } = await start(t, { user, plugins: [resource(Safe), plugin] })
  const make = async (fields) => (await admin.rest('POST', '/api/safes', { open: true, ...fields })).body.id
  const [hidden, plain, graded] = [await make({ open: false }), await make(), await make({ grade: 1 })]
  await admin.rest('PATCH', `/api/users/${other.user.id}`, { disabled: true })
  const login = (email, password) => anonymous.rest('POST', '/api/login', { email, password })
  const cases = [
    [login(member.user.email, 'wrong'), { why: 'the password is wrong', account: member.user.id }],
    [login(other.user.email, other.password), { why: 'the account is disabled', account: other.user.id }],
    [login('nobody@example.com', 'wrong'), { why: 'no account has this email', email: 'nobody@example.com' }],
    [member.rest('GET', `/api/safes/${hidden}`), { rule: 'Safe.access.read', why: 'hides' }],
    [member.rest('GET', `/api/safes/${'0'.repeat(28)}`), { why: 'there is no such record' }],
    [member.rest('POST', '/api/safes', {}), { rule: 'Safe.access.create', why: 'for admins' }],
    [
      member.rest('PATCH', `/api/safes/${graded}`, {}),
      { rule: 'Safe.access.update', why: 'gave undefined', id: graded },
    ],
    [member.rest('DELETE', `/api/safes/${plain}`), { rule: 'Safe.access.delete', why: 'no such rule' }],
    [
      member.rest('PATCH', `/api/safes/${plain}`, { grade: 2 }),
      { rule: 'Safe.writable.grade', why: 'gave false' },
    ],
  ]
  for (const [answer, grounds] of cases) {
    const { logs, body } = await answer
    t.match(logs[0].errors[0], grounds)
    for (const value of Object.values(grounds)) t.notMatch(JSON.stringify(body), value)
  }
  t.notMatch(JSON.stringify((await login('my password', 'x')).logs), 'my password')
  t.strictSame((await member.rest('GET', '/odd')).logs[0].errors[0].cause, {
    map: { a: [1], token: '[redacted]' },
    response: { type: 'Response', status: 502, statusText: '' },
    url: 'https://example.com/a',
  })
})
