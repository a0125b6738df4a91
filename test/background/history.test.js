import { defineEntity, defineUser, errors, reference, resource, via } from 'fastify-duet'
import { err, ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { codesOf, createTicket, start, times, until } from '../support/app.js'

const Member = defineUser({ fields: { team: z.string().default('red') } })
const Shelf = defineEntity({
  name: 'Shelf',
  plural: 'Shelves',
  fields: { name: z.string().default('') },
  access: { read: 'user', create: 'user', delete: 'user' },
})
const Doc = defineEntity({
  name: 'Doc',
  fields: {
    team: z.string().default('red'),
    text: z.string().default(''),
    code: z.string().optional(),
    open: z.boolean().default(false),
    pin: z.string().length(4).optional(),
    cost: z.int().default(0),
    note: z.string().default('for admins'),
    stamp: z.boolean().default(false),
    shelfId: reference(Shelf).nullable(),
    spareId: reference(Shelf, { onDelete: 'setNull' }).nullable(),
  },
  unique: ['code'],
  writeOnly: ['pin'],
  hidden: ['cost'],
  visible: { note: (user) => user.role === 'ADMIN' },
  writable: { stamp: (user) => user.role === 'ADMIN' },
  beforeSave: (changes) => (changes.pin ? { ...changes, pin: `hashed ${changes.pin}` } : changes),
  history: true,
  access: {
    read: (user) => user.role === 'ADMIN' || { team: user.team },
    readPublic: { open: true },
    create: 'user',
    update: 'user',
    delete: 'owner',
  },
})
const Part = defineEntity({
  name: 'Part',
  fields: {
    docId: reference(Doc, { onDelete: 'cascade', inverse: 'parts' }),
    nextId: reference('Part', { onDelete: 'setNull' }).nullable(),
  },
  access: { read: via('docId'), create: via('docId'), update: via('docId') },
})
const access = { read: 'user', create: 'user', update: 'user', delete: 'user' }
const Brief = defineEntity({
  name: 'Brief',
  fields: { n: z.int() },
  history: { keepDays: 1 / 86_400 },
  access,
})
const Memo = defineEntity({
  name: 'Memo',
  fields: { text: z.string(), phone: z.string().default('') },
  history: true,
  access,
})

let isFull = false
const heard = new Set()
async function plugin(app) {
  for (const entity of [Shelf, Doc, Part, Brief]) await app.register(resource(entity))
  const operations = (generated) => ({
    get: (ctx, id) =>
      generated
        .get(ctx, id)
        .andThen((memo) =>
          memo.text === 'hidden' ? err(errors.notFound({ entity: 'Memo' })) : ok({ ...memo, phone: '***' }),
        ),
    create: (ctx, input) =>
      isFull ? err(errors.conflict({ reason: 'Full' })) : generated.create(ctx, input),
  })
  await app.register(resource(Memo, { operations }))
  app.onChange(Part, (_ctx, { after }) => void (after?.version > 2 && heard.add(after.id)))
  app.get('/api/comments/:slug', { config: { public: true } }, ({ params }) => params)
}
const { app, admin, member, other, anonymous, login, runJobs } = await start(t, {
  user: Member,
  plugins: [plugin],
  onDisk: true,
})
const blue = await login('MEMBER', { team: 'blue' })
const make = async (path, values = {}, client = member) =>
  `/api/${path}/${(await client.rest('POST', `/api/${path}`, values)).body.id}`
const idOf = (path) => path.split('/').at(-1)
const historyOf = async (client, path) => (await client.rest('GET', `${path}/history`)).body
const restore = (client, path, version, headers) =>
  client.rest('POST', `${path}/restore`, version && { version }, headers)
const stored = async (entity, path) => (await app.service(entity).get(app.systemCtx(), idOf(path))).value

t.test('who changed what, when, and in which request', async (t) => {
  const ticket = await createTicket(member, { title: 'a' })
  const path = `/api/tickets/${ticket.id}`
  const dueAt = '2031-02-03T04:05:06.000Z'
  const { body, headers } = await admin.rest('PATCH', path, { title: 'b', status: 'OPEN', dueAt })
  await member.rest('POST', '/api/batch', [
    { method: 'PATCH', url: path, body: { title: 'undone' } },
    { method: 'GET', url: '/api/tickets/none' },
  ])
  const expected = [
    {
      version: 2,
      kind: 'updated',
      at: body.updatedAt,
      userId: admin.user.id,
      requestId: headers['x-request-id'],
      changes: { title: { from: 'a', to: 'b' }, dueAt: { from: null, to: dueAt } },
    },
    {
      version: 1,
      kind: 'created',
      at: ticket.createdAt,
      userId: member.user.id,
      requestId: null,
      changes: {
        title: { from: null, to: 'a' },
        status: { from: null, to: 'OPEN' },
        labels: { from: null, to: [] },
        attachments: { from: null, to: [] },
      },
    },
  ]
  t.strictSame(await historyOf(other, path), expected)
  const { data } = await other.graphql(
    `{ tickets { get(id: "${ticket.id}") { history { version kind at userId requestId changes } } } }`,
  )
  t.strictSame(
    data.tickets.get.history,
    expected.map((each) => ({ ...each, kind: each.kind.toUpperCase() })),
  )
  t.equal((await historyOf(anonymous, path)).status, 401)
  t.equal((await historyOf(await member.createKey(['comments:read']), path)).status, 403)
  t.equal((await restore(await member.createKey(['tickets:read']), path, 1)).status, 403)

  await times(20, (n) => member.rest('PATCH', path, { title: `${n}` }))
  const versions = []
  for (let next = `${path}/history?limit=3`; next;) {
    const page = await member.rest('GET', next)
    versions.push(...page.body)
    next = /<(.*)>/.exec(page.headers.link)?.[1]
  }
  t.strictSame(
    versions.map(({ version }) => version),
    Array.from({ length: 22 }, (_, n) => 22 - n),
  )
  t.ok(versions.slice(1).every(({ changes }, n) => changes.title.to === versions[n].changes.title.from))
})

t.test('the read rule and visibility hold, version by version', async (t) => {
  const path = await make('docs', { text: 'red secret', pin: '1111' })
  await admin.rest('PATCH', path, { pin: '2222', note: 'newer' })
  await app.service(Doc).update(app.systemCtx(), idOf(path), { cost: 77777, text: 'red too' })
  await admin.rest('PATCH', path, { team: 'blue', text: 'for blue', open: true })
  t.strictSame(
    (await historyOf(blue, path)).map(({ changes }) => changes),
    [{ team: { to: 'blue' }, text: { to: 'for blue' }, open: { to: true } }],
  )
  t.equal((await restore(blue, path, 3)).status, 404)
  t.strictSame(
    [(await member.rest('GET', path)).status, (await historyOf(member, path)).status],
    [200, 404],
    'readPublic gives none',
  )
  await admin.rest('PATCH', path, { team: 'red', text: 'back' })
  const [ofMember, ofAdmin] = [await historyOf(member, path), await historyOf(admin, path)]
  t.strictSame(
    ofMember.map(({ version }) => version),
    [5, 3, 2, 1],
  )
  t.notMatch(JSON.stringify(ofMember), /blue|admins|newer/)
  t.strictSame(ofAdmin[3].changes, { note: { from: 'for admins', to: 'newer' } })
  t.notMatch(JSON.stringify(ofAdmin), /hashed|"cost"/)
})

t.test('going back is an ordinary update', async (t) => {
  const shelf = await make('shelves')
  const path = await make('docs', { text: 'one', code: 'A', shelfId: idOf(shelf) })
  await admin.rest('PATCH', path, { text: 'two', code: 'B', shelfId: null, pin: '2222', note: 'newer' })
  t.equal((await restore(member, path, 1, { 'if-match': '"1"' })).status, 412)
  t.match((await restore(member, path, 1)).body, { text: 'one', code: 'A', version: 3 })
  t.match(await stored(Doc, path), { pin: 'hashed 2222', note: 'newer' }, 'what the caller cannot see stays')
  await make('docs', { code: 'B' })
  t.match((await restore(member, path, 2)).body, { code: 'CONFLICT', details: { fields: ['code'] } })
  await admin.rest('PATCH', path, { shelfId: null, stamp: true })
  await member.rest('DELETE', shelf)
  t.match((await restore(admin, path, 3)).body, {
    issues: [{ path: ['shelfId'], code: 'unknown_reference' }],
  })
  await admin.rest('PATCH', path, { stamp: false })
  t.strictSame(
    [
      (await restore(member, path, 4)).status,
      (await restore(member, path, 9)).status,
      (await restore(member, path)).status,
    ],
    [403, 404, 409],
  )
})

t.test('a deleted record comes back whole, with what went with it', async (t) => {
  const spare = await make('shelves')
  const path = await make('docs', { pin: '1234', code: 'C', spareId: idOf(spare) })
  const parts = await times(250, () => make('parts', { docId: idOf(path) }))
  await member.rest('PATCH', parts[0], { nextId: idOf(parts[249]) })
  await member.rest('PATCH', parts[249], { nextId: idOf(parts[0]) })
  await app.service(Doc).update(app.systemCtx(), idOf(path), { cost: 9, stamp: true })
  const before = await stored(Doc, path)
  await member.rest('DELETE', path)
  await member.rest('DELETE', spare)
  const deleted = async (client) => (await client.rest('GET', '/api/docs/deleted')).body
  t.match(await deleted(other), { length: 1, 0: { code: 'C', note: null, pin: undefined, cost: undefined } })
  t.strictSame(
    [await deleted(blue), (await restore(blue, path)).status, (await restore(other, path)).status],
    [[], 404, 403],
  )

  const rival = await make('docs', { code: 'C' }, admin)
  t.equal((await restore(member, path)).body.code, 'CONFLICT')
  await admin.rest('PATCH', rival, { code: null })
  const answers = await times(4, () => restore(member, path))
  t.strictSame(answers.map(({ status }) => status).sort(), [200, 409, 409, 409])
  const after = await stored(Doc, path)
  t.strictSame(after, { ...before, spareId: null, version: 4, updatedAt: after.updatedAt })
  t.strictSame(
    [heard.size, (await stored(Part, parts[0])).nextId, await deleted(member)],
    [250, idOf(parts[249]), []],
  )
  t.equal(
    (await member.rest('GET', `/api/parts?docId=${after.id}&count=true`)).headers['x-total-count'],
    '250',
  )
  t.strictSame(
    (await historyOf(member, path)).map(({ version, kind }) => `${version} ${kind}`),
    ['4 created', '3 deleted', '2 updated', '1 created'],
  )
  await member.rest('DELETE', path)
  t.equal((await restore(member, path)).body.version, 6)
})

t.test('a missing parent is a clear error, and erasing is for good', async (t) => {
  const path = await make('tickets', { title: 'Erase me' })
  const [early, late] = [
    await make('comments', { ticketId: idOf(path), body: 'Early' }),
    await make('comments', { ticketId: idOf(path), body: 'Erase too' }),
  ]
  await member.rest('DELETE', early)
  await member.rest('DELETE', path)
  t.match((await restore(member, late)).body, {
    status: 400,
    issues: [{ path: ['ticketId'], message: 'Restore that first' }],
  })
  const { data } = await member.graphql(
    `mutation { tickets { restoreTicket(id: "${idOf(path)}") { comments { body } } } }`,
  )
  t.strictSame(data.tickets.restoreTicket.comments, [{ body: 'Erase too' }])
  await member.rest('DELETE', path)
  t.match((await member.graphql('{ tickets { deletedTickets { title } } }')).data.tickets.deletedTickets, [
    { title: 'Erase me' },
  ])
  t.equal((await member.rest('DELETE', `${path}/history`)).status, 403)
  t.equal((await admin.rest('DELETE', `${path.replace('tickets', 'docs')}/history`)).status, 404)
  t.equal((await admin.rest('DELETE', `${path}/history`)).status, 204)
  t.strictSame([(await restore(admin, path)).status, (await historyOf(admin, late)).status], [404, 404])
  t.notMatch((await admin.rest('GET', '/api/backup')).body, /Erase (me|too)/)
})

t.test('the deleted records page, latest first', async (t) => {
  const paths = []
  for (let n = 0; n < 7; n += 1) paths.push(await make('docs', { team: n % 3 ? 'blue' : 'green' }, admin))
  for (const path of paths) await admin.rest('DELETE', path)
  const first = await blue.rest('GET', '/api/docs/deleted?limit=3')
  const second = await blue.rest('GET', /<(.*)>/.exec(first.headers.link)[1])
  t.strictSame(
    [...first.body, ...second.body].map(({ id }) => id),
    [5, 4, 2, 1].map((n) => idOf(paths[n])),
  )
  t.equal((await blue.rest('GET', '/api/docs/deleted?after=deleted')).status, 400)
  const { data } = await blue.graphql(`{ docs { deletedDocs(after: "${first.body[2].id}") { id } } }`)
  t.strictSame(data.docs.deletedDocs, [{ id: second.body[0].id }])
})

t.test("it opens no door that a wrapper or a route of the program's has closed", async (t) => {
  const path = await make('memos', { text: 'a', phone: '555' })
  t.notMatch(JSON.stringify((await historyOf(member, path)).map(({ changes }) => changes)), '555')
  await member.rest('PATCH', path, { text: 'hidden' })
  t.equal((await historyOf(member, path)).status, 404)
  await member.rest('DELETE', path)
  t.strictSame(
    [(await member.rest('GET', '/api/memos/deleted')).body, (await historyOf(member, path)).status],
    [[], 404],
  )
  isFull = true
  t.equal((await restore(admin, path)).body.detail, 'Full')
  isFull = false
  t.match((await restore(admin, path)).body, { id: idOf(path), creatorId: member.user.id })
  t.strictSame((await member.rest('GET', '/api/comments/deleted')).body, { slug: 'deleted' })
  t.strictSame(codesOf(await member.graphql('{ ticketsNoDb { deletedTickets { id } } }')), ['BAD_REQUEST'])
  t.equal((await historyOf(member, await make('shelves'))).status, 404)
  t.throws(() => defineUser({ history: true }), /history: users cannot have one/)
  t.throws(
    () => defineEntity({ name: 'A', fields: { a: z.int() }, history: { days: 1 } }),
    /unknown option "days"/,
  )
})

t.test('keepDays hides old versions at once, and a job removes them', async (t) => {
  const [kept, gone] = [await make('briefs', { n: 1 }), await make('briefs', { n: 1 })]
  await member.rest('PATCH', kept, { n: 2 })
  await member.rest('DELETE', gone)
  await until(async () => (await member.rest('GET', '/api/briefs/deleted')).body.length === 0)
  t.strictSame(
    [
      await historyOf(member, kept),
      (await restore(member, kept, 1)).status,
      (await restore(member, gone)).status,
    ],
    [[], 404, 404],
  )
  const sources = async () =>
    new Set((await admin.rest('GET', '/api/backup')).body.match(/(?<="source":")\w+/g))
  t.ok((await sources()).has('brief'))
  await runJobs()
  t.strictSame([...(await sources())].sort(), ['comment', 'doc', 'memo', 'ticket'])
})

t.test('a restore mirrors its delete, for listeners too', async (t) => {
  const Buyer = defineEntity({ name: 'Buyer', fields: { owes: z.int().default(0) }, access })
  const Bill = defineEntity({ name: 'Bill', fields: { cents: z.int().default(0) }, history: true, access })
  const Line = defineEntity({
    name: 'Line',
    fields: { billId: reference(Bill, { onDelete: 'cascade' }), buyerId: reference(Buyer) },
    access,
  })
  const told = []
  async function totals(app) {
    for (const entity of [Buyer, Bill, Line]) await app.register(resource(entity))
    const add = (ctx, entity, id, field, amount) =>
      app
        .service(entity)
        .get(ctx, id)
        .andThen((record) => app.service(entity).update(ctx, id, { [field]: record[field] + amount }))
        .orElse((error) => (error.code === 'NOT_FOUND' ? ok() : err(error)))
    app.onChange(Line, (ctx, { kind, before, after, restored }) => {
      const [{ billId, buyerId }, amount] = after ? [after, 500] : [before, -500]
      told.push([kind, restored])
      return add(ctx, Bill, billId, 'cents', amount).andThen(() => add(ctx, Buyer, buyerId, 'owes', amount))
    })
  }
  const { member } = await start(t, { plugins: [totals] })
  const [bill, buyer] = [await make('bills', {}, member), await make('buyers', {}, member)]
  await make('lines', { billId: idOf(bill), buyerId: idOf(buyer) }, member)
  await member.rest('DELETE', bill)
  const [{ version }] = await historyOf(member, bill)
  t.match((await restore(member, bill, undefined, { 'if-match': `"${version}"` })).body, { cents: 500 })
  t.equal((await member.rest('GET', buyer)).body.owes, 500)
  t.strictSame(told, [
    ['created', undefined],
    ['deleted', undefined],
    ['created', true],
  ])

  await member.rest('DELETE', bill)
  await member.rest('DELETE', buyer)
  t.equal((await restore(member, bill)).status, 200, 'a child that cannot come back stays behind')
  t.strictSame((await member.rest('GET', '/api/lines')).body, [])
})

t.test('a field that is hidden now has no history', async (t) => {
  const Card = defineEntity({
    name: 'Card',
    fields: { phone: z.string(), isOpen: z.boolean() },
    visible: { phone: (_user, card) => card.isOpen },
    history: true,
    access,
  })
  const { member } = await start(t, { plugins: [resource(Card)] })
  const path = await make('cards', { phone: '555', isOpen: true }, member)
  const phones = async () => (await historyOf(member, path)).flatMap(({ changes }) => changes.phone ?? [])
  t.strictSame(await phones(), [{ from: null, to: '555' }])
  await member.rest('PATCH', path, { isOpen: false })
  t.strictSame(await phones(), [])
})

t.test('the Relay style has it at the root', async (t) => {
  const { member } = await start(t, { graphqlStyle: 'relay' })
  const { id } = await createTicket(member, { title: 'a' })
  await member.rest('PATCH', `/api/tickets/${id}`, { title: 'b' })
  const { data } = await member.graphql(
    `mutation { restoreTicket(id: "${id}", version: 1) { title history(first: 1) { version } } }`,
  )
  t.strictSame(data.restoreTicket, { title: 'a', history: [{ version: 3 }] })
})
