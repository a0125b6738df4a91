// Alternatives, joins, included records, figures, decimals and upserts, on the shop of the docs.
import { decimal, defineEntity, reference, resource } from 'fastify-duet'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import sales, { Customer, Invoice, Line, Track } from '../../examples/dist/sales.js'
import { codesOf, countsCalls, createTicket, INTERNALS, start, times } from '../support/app.js'

const access = { read: 'user', create: 'user', update: 'user', delete: 'user' }
const json = (filter) => `filter=${encodeURIComponent(JSON.stringify(filter))}`

const { app, admin, member, anonymous } = await start(t, { plugins: [sales] })
const ctx = app.systemCtx()
const add = async (entity, values) => (await app.service(entity).create(ctx, values))._unsafeUnwrap()
const ana = await add(Customer, { name: 'Ana Gonçalves', country: 'Brazil', sellerId: member.user.id })
const bo = await add(Customer, { name: 'Bo', country: 'Brazil', sellerId: null })
const cy = await add(Customer, { name: 'Cy', country: 'Chile', sellerId: member.user.id })
const invoices = []
for (const [{ id: customerId }, total, city, state, sentAt] of [
  [ana, '0.10', 'Rio', 'paid', '2024-02-29T23:30:00Z'],
  [ana, 0.2, null, 'open', '2024-03-31T21:59:59Z'],
  [bo, '9007199254740993.01', 'Rio', 'paid', '2024-03-31T22:00:00Z'],
  [cy, '-5', 'Arica', 'void', null],
  [cy, '.2', 'Arica', 'open', null],
])
  invoices.push(await add(Invoice, { customerId, total, city, state, sentAt: sentAt && new Date(sentAt) }))
const [song, demo] = [
  await add(Track, { sku: 'a', name: 'Song', price: '1', published: true }),
  await add(Track, { sku: 'b', name: 'Demo', price: '1' }),
]
await add(Line, { invoiceId: invoices[0].id, trackId: demo.id, quantity: 1 })
await times(60, () => add(Line, { invoiceId: invoices[0].id, trackId: song.id, quantity: 2 }))

const get = async (client, path) => (await client.rest('GET', `/api/${path}`)).body
const placesOf = (found) => found.map(({ id }) => invoices.findIndex((each) => each.id === id)).join('')

t.test('a question has one answer in a URL, in GraphQL and in a service', async (t) => {
  for (const [query, args, filter, places, sort] of [
    ['city_ne=Rio', 'filter: { city_ne: "Rio" }', { city_ne: 'Rio' }, '431'],
    ['city_ne=null', 'filter: { city_ne: null, state_ne: null }', { city_ne: null }, '4320'],
    [
      'state_ne=paid&state_ne=void',
      'filter: { state_nin: [PAID, VOID] }',
      { state_nin: ['paid', 'void'] },
      '41',
    ],
    [
      'customer.name_contains=ONCAL',
      'filter: { customer: { name_contains: "ONCAL", country: null } }',
      { customer: { name_contains: 'ONCAL' } },
      '10',
    ],
    [
      json({ or: [{ total_lt: 0 }, { customer: { country: 'Brazil' }, city: 'Rio' }] }),
      'filter: { or: [{ total_lt: 0 }, { customer: { country: "Brazil" }, city: "Rio" }] }',
      { or: [{ total_lt: '0' }, { customer: { country: 'Brazil' }, city: 'Rio' }] },
      '320',
    ],
    ['sort=-total,city', 'sort: TOTAL_DESC, thenBy: [CITY_ASC]', {}, '24103', ['-total', 'city']],
  ]) {
    t.equal(placesOf(await get(admin, `invoices?${query}`)), places, query)
    t.equal(
      placesOf((await admin.graphql(`{ invoices { list(${args}) { id } } }`)).data.invoices.list),
      places,
    )
    t.equal(placesOf((await app.service(Invoice).listAll(ctx, { filter, sort })).value), places)
  }
  t.equal(
    (await app.service(Line).count(ctx, { filter: { track: { sku_ne: 'a', price: '1.0' } } })).value,
    1,
    'the server can ask of any field',
  )
})

t.test('what is not allowed is refused, and says why', async (t) => {
  const many = Array.from({ length: 21 }, (_, n) => ({ city: `${n}` }))
  let deep = {}
  for (let level = 0; level < 25; level += 1) deep = { or: [deep, deep.or ? {} : deep] }
  for (const [path, detail] of [
    [`invoices?${json({ or: many })}`, /at most 20 alternatives/],
    [`invoices?${json(deep)}`, /at most 20 alternatives/],
    [
      `invoices?${json({ or: [{ customer: { name: 'Bo' } }] })}`,
      /^or.0.customer.name: This is not a filter of Customer/,
    ],
    ['invoices?filter={', /one JSON object/],
    [`invoices?city=Rio&${json({ city: 'Arica' })}`, /Give it once/],
    ['invoices?customer=Bo', /plain object/],
    ['lines?track.published=true', /not a filter of Line/],
    ['invoices?customer.seller.email=a', /not a filter of User/],
    ['invoices?city_contains=R', /not a filter of Invoice/],
    ['invoices?sort=total,-total', /each once/],
    ['invoices?include=nothing', /only the relations lines, customer, creator/],
    ['invoices?include=lines.invoice.lines.invoice', /at most 3/],
    ['invoices/stats?sum=city', /Those are total/],
    ['invoices/stats?by=sentAt', /sentAt:day/],
    ['invoices/stats?by=sentAt:day&timeZone=Mars', /time zone/],
  ])
    t.match(await get(admin, path), { code: 'VALIDATION_FAILED', detail }, path.slice(0, 60))
})

t.test(
  "a reference's filter and an included record are under the target's rule, visibility and scope",
  async (t) => {
    const { customer, lines } = await get(
      member,
      `invoices/${invoices[0].id}?include=customer.seller,lines.track`,
    )
    t.match([customer, lines.length], [{ name: ana.name, seller: { email: member.user.email } }, 61])
    t.match([lines[0].track, lines[60].track], [{ name: 'Song' }, null])
    t.equal(placesOf(await get(member, 'invoices?customer.country=Brazil')), '10')
    const key = await admin.createKey(['invoices:read'])
    for (const query of ['customer.country=Brazil', 'include=customer', 'include=lines&city=None'])
      t.match(await get(key, `invoices?${query}`), { code: 'FORBIDDEN' }, query)
    t.equal((await get(key, 'invoices')).length, 5, 'via needs no further scope')

    const url = `/api/invoices/${invoices[3].id}?include=customer`
    const fresh = { 'if-none-match': (await admin.rest('GET', url)).headers.etag }
    t.equal((await admin.rest('GET', url, undefined, fresh)).status, 304)
    await admin.rest('PATCH', `/api/customers/${cy.id}`, { name: 'Cyd' })
    t.equal((await admin.rest('GET', url, undefined, fresh)).status, 200)
  },
)

t.test('included records take a call for each relation', countsCalls, async (t) => {
  const { app, admin } = await start(t, { cacheSize: 0 })
  await times(60, async () =>
    admin.rest('POST', '/api/comments', { ticketId: (await createTicket(admin)).id, body: 'a' }),
  )
  const calls = async () => Number(/^duet_db_calls_total (\d+)/m.exec(await app[INTERNALS].metrics.text())[1])
  const before = await calls()
  t.equal(
    (await get(admin, 'tickets?limit=60&include=comments.creator')).filter(
      ({ comments }) => comments[0].creator,
    ).length,
    60,
  )
  t.ok((await calls()) - before <= 4, `${(await calls()) - before} calls`)
})

t.test('figures are exact, and days are those of a zone', async (t) => {
  t.strictSame(await get(admin, 'invoices/stats?sum=total&min=total&max=total'), [
    {
      value: null,
      count: 5,
      sum: { total: '9007199254740988.51' },
      min: { total: '-5.00' },
      max: { total: '9007199254740993.01' },
    },
  ])
  t.strictSame(await get(member, 'invoices/stats?avg=total&sum=total&by=state&state=open'), [
    { value: 'open', count: 2, sum: { total: '0.40' }, avg: { total: '0.20' } },
  ])
  t.strictSame(await get(member, 'invoices/stats?sum=total&avg=total&city=None'), [
    { value: null, count: 0, sum: { total: '0.00' }, avg: { total: null } },
  ])
  const months = async (zone) =>
    (await get(admin, `invoices/stats?by=sentAt:month&${zone}`)).map(
      ({ value, count }) => `${value} ${count}`,
    )
  t.strictSame(await months(''), ['2024-02 1', '2024-03 2', 'null 2'])
  t.strictSame(await months('timeZone=Europe/Berlin'), ['2024-03 2', '2024-04 1', 'null 2'])
  t.strictSame(
    (
      await member.graphql(
        '{ invoices { stats(by: STATE) { value count sum { total } } } lines { stats { avg { quantity } } } }',
      )
    ).data,
    {
      invoices: {
        stats: [
          ['OPEN', 2, '0.40'],
          ['PAID', 1, '0.10'],
          ['VOID', 1, '-5.00'],
        ].map(([value, count, total]) => ({ value, count, sum: { total } })),
      },
      lines: { stats: [{ avg: { quantity: 121 / 61 } }] },
    },
  )
  t.strictSame(await get(member, 'monthly-sales?country=Brazil'), ['0.10', '0.20'])
  t.match(await get(anonymous, 'tracks/stats?sum=price'), [{ count: 1, sum: { price: '1.00' } }])
})

t.test('a decimal has one spelling, and is never rounded', async (t) => {
  const Fee = defineEntity({
    name: 'Fee',
    fields: {
      amount: decimal({ scale: 2, max: '1000000000000000000' }),
      tax: decimal({ scale: 3 }).default('1'),
      parts: z.array(decimal({ scale: 1 })).default([]),
    },
    unique: ['amount'],
    filters: ['tax'],
    beforeSave: (changes) => (changes.amount === '7.00' ? { ...changes, tax: '.5' } : changes),
    access,
  })
  const { member } = await start(t, { plugins: [resource(Fee)] })
  const post = async (values) => (await member.rest('POST', '/api/fees', values)).body
  t.has(await post({ amount: '+007.5000', parts: [1, '-0'] }), {
    amount: '7.50',
    tax: '1.000',
    parts: ['1.0', '0.0'],
  })
  t.equal((await post({ amount: 7.5 })).code, 'CONFLICT')
  t.has(await post({ amount: 7 }), { tax: '0.500' })
  t.equal((await get(member, 'fees?tax=0.5')).length, 1)
  for (const amount of [
    '1.005',
    0.1 + 0.2,
    1e-7,
    '1,5',
    '1e3',
    '',
    '.',
    true,
    null,
    '1000000000000000000.01',
    12345678901234.56,
  ])
    t.match(await post({ amount }), { issues: [{ path: ['amount'] }] }, String(amount))
  const create = (amount) =>
    member.graphql(`mutation { fees { createFee(input: { amount: ${amount} }) { amount } } }`)
  t.equal((await create('19.9')).data.fees.createFee.amount, '19.90')
  t.strictSame(codesOf(await create('true')), ['VALIDATION_FAILED'])
  t.throws(() => decimal({ scale: 2, precision: 9 }), /precision/)
})

t.test('of concurrent upserts, one creates and the others update', async (t) => {
  const tracks = app.service(Track)
  const upsert = (inside, sku) => tracks.upsert(inside, { sku }, { name: 'New', price: '2' })
  const put = (n) =>
    admin.rest(
      'PUT',
      '/api/catalog/http',
      { name: 'New', price: 2 },
      n % 2 ? { 'idempotency-key': `put ${n}` } : {},
    )
  const versions = (records) => records.map(({ version }) => version).sort((left, right) => left - right)
  const expected = Array.from({ length: 12 }, (_, n) => n + 1)
  t.strictSame(versions((await times(12, put)).map(({ body }) => body)), expected)
  const mixed = await times(12, (n) =>
    n % 2 ? upsert(ctx, 'mixed') : app.db.transaction(ctx, (inside) => upsert(inside, 'mixed')),
  )
  t.strictSame(versions(mixed.map((result) => result._unsafeUnwrap())), expected)
  const inOne = await app.db.transaction(ctx, async (inside) =>
    ok(await times(12, () => upsert(inside, 'one'))),
  )
  t.strictSame(versions(inOne.value.map(({ value }) => value)), expected)

  t.equal((await member.rest('PUT', '/api/catalog/a', { name: 'Mine', price: 1 })).status, 403)
  t.match((await tracks.upsert(ctx, { name: 'Song' }, {})).error, { code: 'VALIDATION_FAILED' })
  t.match((await tracks.upsert(ctx, { sku: 'a' }, { sku: 'z' })).error, { issues: [{ path: ['sku'] }] })
})

t.test('an upgrade opens no new door', async (t) => {
  const Vault = defineEntity({ name: 'Vault', fields: { code: z.int() }, filters: ['code'], access })
  const Shelf = defineEntity({
    name: 'Shelf',
    fields: { size: z.int(), gone: z.boolean() },
    filters: ['size', 'gone'],
    sorts: ['size'],
    access,
  })
  const Safe = defineEntity({
    name: 'Safe',
    fields: { size: z.int() },
    filters: ['size'],
    access: { read: 'admin' },
  })
  const Box = defineEntity({
    name: 'Box',
    fields: {
      vaultId: reference(Vault),
      shelfId: reference(Shelf),
      safeId: reference(Safe),
      or: z.string(),
      sum: z.int(),
    },
    filters: ['vaultId', 'shelfId', 'safeId', 'or', 'sum'],
    access,
  })
  const withoutGone = (generated) => ({
    list: (ctx, query) => generated.list(ctx, { ...query, filter: { ...query.filter, gone: false } }),
  })
  const asServer = (generated) => ({ list: (ctx, query) => generated.list(ctx.asSystem(), query) })
  const bySlug = async (app) => app.get('/api/safes/:slug', ({ params }) => params)
  const plugins = [
    resource(Vault, { rest: false, graphql: false }),
    resource(Shelf, { operations: withoutGone }),
    resource(Safe),
    resource(Box, { operations: asServer }),
    bySlug,
  ]
  const { app, member, admin } = await start(t, { plugins })
  const idOf = async (entity, values) => (await app.service(entity).create(app.systemCtx(), values)).value.id
  const [vaultId, shelfId, safeId] = [
    await idOf(Vault, { code: 1 }),
    await idOf(Shelf, { size: 1, gone: true }),
    await idOf(Safe, { size: 1 }),
  ]
  await idOf(Box, { vaultId, shelfId, safeId, or: 'a', sum: 2 })

  for (const query of ['vault.code=1', 'include=vault'])
    t.match(await get(admin, `boxes?${query}`), { status: 400 }, query)
  t.strictSame(await get(admin, 'boxes?shelf.size=1'), [], "a wrapped list's records")
  t.match(await get(admin, 'shelfs/stats?sum=size'), [{ count: 0 }])
  t.strictSame(
    [(await get(member, 'boxes?safe.size=1')).length, (await get(admin, 'boxes?safe.size=1')).length],
    [0, 1],
  )
  t.match(
    await get(member, 'boxes/stats?or=a&sum=2'),
    [{ count: 1 }],
    "the program's filters keep their names",
  )
  t.strictSame(await get(member, 'safes/stats'), { slug: 'stats' })
})

t.test('a search finds a word however it was typed', async (t) => {
  const titles = [
    "O'Leary's",
    'email',
    'AC/DC',
    'Müller',
    'Schroeder',
    '\u06a9\u06cc\u06a9 \u06f1\u06f2',
    'Garden hose',
  ]
  for (const title of titles) await createTicket(member, { title })
  for (const [place, searches] of [
    ['o\u2019leary', 'o\u02bcleary', 'o\u00b4leary', 'oleary', 'leary', 'oleary s', "o'l"],
    ['e-mail'],
    ['acdc', 'ac dc', 'ac-dc'],
    ['muller', 'mueller', 'MU\u0308LLER'],
    ['Schröder'],
    ['\u0643\u064a\u0643 12'],
    ['g', 'garden h'],
  ].entries())
    for (const search of searches)
      t.strictSame(
        (await get(member, `tickets?${new URLSearchParams({ search })}`)).map(({ title }) => title),
        [titles[place]],
        search,
      )
})
