import { defineEntity, reference, resource, Ticket } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import shop, { Article } from '../../examples/dist/shop.js'
import { codesOf, createTicket, start, times } from '../support/app.js'

const access = { read: 'user', create: 'user', update: 'user', delete: 'user' }
const text = z.string()
const titlesOf = (records) => records.map(({ title }) => title)

async function openShop(t) {
  const duet = await start(t, { plugins: [shop] })
  const add = async (path, fields, client = duet.member) =>
    (await client.rest('POST', `/api/${path}`, fields)).body
  const shopId = (await add('shops', { name: 'a' })).id
  const article = (title, fields, client) =>
    add('articles', { shopId, sku: title, title, price: null, ...fields }, client)
  return { ...duet, add, article, shopId }
}

t.test('GraphQL takes conditions, order, search and offset, and gives totals', async (t) => {
  const { member, article } = await openShop(t)
  for (const [title, price, tags] of [
    ['Red hat', 5, ['sale']],
    ['Red shoe', 20, ['sale', 'used']],
    ['Redwood', 9, ['used']],
    ['Red tape', null, []],
    ['Blue', 1, []],
  ])
    await article(title, { price, tags })
  const page =
    'query($after: ID) { articles { page(search: "red", sort: PRICE_DESC, first: 2, after: $after) { totalCount edges { cursor node { id title } } pageInfo { endCursor hasNextPage } } } }'
  const first = (await member.graphql(page)).data.articles.page
  t.strictSame(
    [first.totalCount, titlesOf(first.edges.map(({ node }) => node)), first.pageInfo.endCursor],
    [4, ['Red shoe', 'Redwood'], first.edges[1].cursor],
  )

  const { data } = await member.graphql(`{
    bargains { title }
    articles {
      list(filter: { price_gte: 5, price_lt: null, state: null, state_in: [ON_SALE] }, sort: TITLE_ASC, offset: 1) { title }
      tags: counts(by: TAGS, search: "red") { value count }
      states: counts(by: STATE) { value count }
    }
  }`)
  t.strictSame([data.bargains, data.articles.list].map(titlesOf), [
    ['Redwood', 'Red hat'],
    ['Red shoe', 'Redwood'],
  ])
  t.strictSame(
    [data.articles.tags, data.articles.states],
    [
      [
        { value: 'sale', count: 2 },
        { value: 'used', count: 2 },
      ],
      [{ value: 'ON_SALE', count: 5 }],
    ],
  )

  await member.rest('DELETE', `/api/articles/${first.edges[1].node.id}`)
  const second = (await member.graphql(page, { after: first.pageInfo.endCursor })).data.articles.page
  t.strictSame(
    [titlesOf(second.edges.map(({ node }) => node)), second.pageInfo.hasNextPage],
    [['Red hat', 'Red tape'], false],
    'a cursor outlives its record',
  )
  t.strictSame(titlesOf((await member.rest('GET', '/api/articles?tags=sale&tags=used&sort=title')).body), [
    'Red hat',
    'Red shoe',
  ])
})

t.test('search, in any script', async (t) => {
  const { member } = await start(t)
  const titles = [
    '東京タワーで会議をします',
    '北京烤鸭很好吃',
    'ฉันชอบกินข้าวผัด',
    'Straße İstanbul Ørsted',
    'ΟΔΥΣΣΕΥΣ',
    'Сломан принтер',
    'مَرْحَبًا بكم',
    'किताब घर',
    '회의를 시작',
    'C++ (a*b) 100% 🔥',
    'iPhone用ケース',
  ]
  for (const title of titles) await createTicket(member, { title })
  const cases = {
    0: ['東京', 'タワー', 'ﾀﾜｰ', '会議 東京', '東京会議', '議'],
    1: ['烤鸭', '北京 好吃'],
    2: ['ข้าว', 'ชอบ'],
    3: ['STRASSE', 'istanbul', 'orst'],
    4: ['οδυσσευς', 'Οδυσσ'],
    5: ['ПРИНТ', 'п', 'принтер сломан'],
    6: ['مرحبا'],
    7: ['किताब'],
    8: ['회의', '시작'],
    9: ['c++', '(a', '100%', '🔥', '"b" -c'],
    10: ['iphone', 'ケース'],
    none: ['*', '%', '大阪', 'прин сломан', 'कताब', 'stra* OR', 'ダワー'],
  }
  for (const [place, searches] of Object.entries(cases)) {
    for (const search of searches) {
      const { body, headers } = await member.rest(
        'GET',
        `/api/tickets?${new URLSearchParams({ search, count: true })}`,
      )
      t.strictSame(
        [titlesOf(body), headers['x-total-count']],
        place === 'none' ? [[], '0'] : [[titles[place]], '1'],
        search,
      )
    }
  }
})

t.test('a prefix of many common words, and a rare condition beside a common one', async (t) => {
  const { app, member } = await start(t)
  const [ctx, tickets] = [app.systemCtx(), app.service(Ticket)]
  await times(900, (n) =>
    tickets.create(ctx, {
      title: `print${n % 3 ? 'er' : n % 2 ? 'ing' : n} jam`,
      labels: n % 300 === 7 ? ['rare'] : [],
    }),
  )
  const total = async (query) =>
    (await member.rest('GET', `/api/tickets?${query}&count=true`)).headers['x-total-count']
  t.strictSame(
    await Promise.all(
      ['search=print', 'search=printi', 'search=jam+print&labels=rare&sort=dueAt'].map(total),
    ),
    ['900', '150', '3'],
  )
})

t.test('a bad condition, order or cursor says what is allowed', async (t) => {
  const { member, article } = await openShop(t)
  await times(2, (n) => article(`${n}`, { price: n }))
  const cursor = /after=([\w-]+)/.exec(
    (await member.rest('GET', '/api/articles?sort=price&limit=1')).headers.link,
  )[1]
  const cases = {
    'articles?sort=sku': 'Sort by one of price, title, updatedAt',
    'articles?sort=price,weight': 'Sort by one of',
    'articles?state_gt=draft': '_lte after price, title, updatedAt',
    'articles?price=1': 'The filters are shopId, state, tags, makerIds',
    'articles?price_gt=null': 'expected number',
    'articles?state_in=sold': 'expected one of "draft"|"onSale"',
    [`articles?${'id_in=a&'.repeat(201)}`]: 'at most 200 values',
    'articles?offset=10001': 'Skip 0 to 10000',
    'articles?count=yes': 'true or false',
    [`articles?sort=-price&after=${cursor}`]: 'not a cursor of this order',
    [`articles?after=${cursor}`]: 'not an id',
    [`articles?search=${'a+'.repeat(21)}`]: '20 words',
    'articles/counts?by=price': 'The filters are',
    'articles/counts': 'The filters are',
    'shops?sort=name': 'Shop has no sorts',
    'shops?search=a': 'Shop has no search',
  }
  for (const [url, detail] of Object.entries(cases))
    t.match(
      (await member.rest('GET', `/api/${url}`)).body,
      { code: 'VALIDATION_FAILED', detail },
      url.slice(0, 50),
    )
})

t.test('relations', async (t) => {
  const { app, member, other, add, article, shopId } = await openShop(t)
  const [b, c, a] = await Promise.all(['b', 'c', 'a'].map(async (name) => (await add('makers', { name })).id))
  const hat = await article('Hat', { makerIds: [c, a, b], price: 2 })
  await article('Cap', { makerIds: [a], price: 1 })
  await article('Secret', { makerIds: [a], state: 'draft' })
  t.match((await article('Bad', { makerIds: [a, '0'.repeat(28)] })).issues, [
    { path: ['makerIds', 1], code: 'unknown_reference' },
  ])

  const { data } = await other.graphql(`{
    articles { get(id: "${hat.id}") { all: makers { name } sorted: makers(sort: NAME_DESC, first: 2) { name } later: makers(after: "${c}", offset: 1) { name } } }
    makers { get(id: "${a}") { all: articles(sort: PRICE_ASC) { title } shared: articles(filter: { makerIds: "${b}" }) { title } } }
    shops { get(id: "${shopId}") { articles(search: "cap") { title } } }
  }`)
  t.strictSame(
    Object.values(data.articles.get).map((makers) => makers.map(({ name }) => name).join('')),
    ['cab', 'cb', 'b'],
  )
  t.strictSame([...Object.values(data.makers.get), data.shops.get.articles].map(titlesOf), [
    ['Cap', 'Hat'],
    ['Hat'],
    ['Cap'],
  ])

  await member.rest('DELETE', `/api/makers/${a}`)
  t.has((await member.rest('GET', `/api/articles/${hat.id}`)).body, { makerIds: [c, b], version: 2 })
  t.strictSame((await member.rest('GET', `/api/articles?makerIds=${a}`)).body, [])

  t.has(await article('Hat'), {
    code: 'CONFLICT',
    detail: 'Another record has this shopId and sku already',
    details: { fields: ['shopId', 'sku'] },
  })
  t.ok((await article('Hat', { shopId: (await add('shops', { name: 'b' })).id })).id)
  const getBy = (values) => app.service(Article).getBy(app.systemCtx(), values)
  t.strictSame(
    [(await getBy({ sku: 'Hat', shopId })).value.id, (await getBy({ sku: 'x', shopId })).error.code],
    [hat.id, 'NOT_FOUND'],
  )
  t.match((await getBy({ sku: 'Hat' })).error.issues, [{ message: 'Give shopId and sku' }])

  await member.rest('DELETE', `/api/shops/${shopId}`)
  t.strictSame(
    (await member.rest('GET', '/api/articles/counts?by=state')).body,
    [{ value: 'onSale', count: 1 }],
    'a cascade is counted',
  )
})

t.test('setNull, restrict and cascade hold when deletes race with new references', async (t) => {
  const Tag = defineEntity({ name: 'Tag', fields: { text: text.default('') }, access })
  const fields = {
    mainId: reference(Tag, { onDelete: 'setNull' }).optional(),
    tagIds: z.array(reference(Tag, { onDelete: 'setNull' })).default([]),
    pinnedIds: z.array(reference(Tag)).optional(),
    doomedIds: z.array(reference(Tag, { onDelete: 'cascade' })).optional(),
  }
  const { member } = await start(t, {
    onDisk: true,
    plugins: [resource(Tag), resource(defineEntity({ name: 'Post', fields, access }))],
  })
  const tag = async () => (await member.rest('POST', '/api/tags', {})).body.id
  const post = (body) => member.rest('POST', '/api/posts', body)
  for (const id of await times(10, tag)) {
    await post({ mainId: id, tagIds: [id, id] })
    await times(5, (n) =>
      n === 2 ? member.rest('DELETE', `/api/tags/${id}`) : post({ mainId: id, tagIds: [id] }),
    )
  }
  const posts = (await member.rest('GET', '/api/posts')).body
  t.strictSame(
    [posts.length >= 10, posts.filter(({ mainId, tagIds }) => mainId || tagIds.length > 0)],
    [true, []],
  )

  const [pinned, doomed] = await times(2, tag)
  const { headers } = await post({ pinnedIds: [pinned], doomedIds: [doomed] })
  t.has((await member.rest('DELETE', `/api/tags/${pinned}`)).body, {
    code: 'CONFLICT',
    details: { fields: ['pinnedIds'] },
  })
  await member.rest('DELETE', `/api/tags/${doomed}`)
  t.equal((await member.rest('GET', headers.location)).status, 404)
})

t.test('no side door', async (t) => {
  const secret = { fields: { text, pin: text.optional(), code: text.optional() }, name: 'Card', access }
  for (const hiding of [{ hidden: ['pin'] }, { writeOnly: ['pin'] }, { visible: { pin: () => true } }])
    for (const use of ['filters', 'sorts', 'search'])
      t.throws(() => defineEntity({ ...secret, ...hiding, [use]: ['pin'] }), /Card.pin: .*give away/)

  const Card = defineEntity({
    ...secret,
    filters: ['text'],
    unique: ['code'],
    access: { ...access, read: 'owner' },
  })
  const operations = (generated) => ({
    ...generated,
    list: (ctx, query) =>
      generated
        .list(ctx, query)
        .map(({ items, next }) => ({ items: items.filter(({ text }) => text !== 'old'), next })),
  })
  const byCode = async (app) =>
    app.gql.query('card', {
      returns: Card.schema,
      resolve: (_root, _args, { ctx }) => app.service(Card).getBy(ctx, { code: 'c' }),
    })
  const { member, other } = await start(t, { plugins: [resource(Card, { operations }), byCode] })
  for (const body of [{ text: 'old' }, { text: 'new', code: 'c' }])
    await member.rest('POST', '/api/cards', body)
  const ask = (client) =>
    client.graphql('{ card { text } cards { page { totalCount } counts(by: TEXT) { value } } }')
  t.strictSame(
    (await ask(member)).data,
    { card: { text: 'new' }, cards: { page: { totalCount: 1 }, counts: [{ value: 'new' }] } },
    'totals follow a wrapped list',
  )
  t.strictSame((await ask(other)).data, { card: null, cards: { page: { totalCount: 0 }, counts: [] } })
})

t.test('a wrapped list gives away no hidden record in a cursor, and ignores no option', async (t) => {
  const memos = (name, list) => {
    const definition = {
      name,
      fields: { title: text },
      sorts: ['title'],
      unique: [['creatorId', 'title']],
      access: { ...access, read: 'owner' },
    }
    return resource(defineEntity(definition), {
      operations: (generated) => ({ list: (ctx, query) => list(generated, ctx, query) }),
    })
  }
  const { member, other } = await start(t, {
    plugins: [
      memos('Memo', ({ list }, ctx, query) =>
        list(ctx.asSystem(), { ...query, sort: query.sort ?? 'title' }),
      ),
      memos('Slip', ({ list }, ctx, { limit, after, filter }) => list(ctx, { limit, after, filter })),
    ],
  })
  const add = (client, title) => client.rest('POST', '/api/memos', { title })
  const hidden = await Promise.all([...'acdgz'].map(async (title) => (await add(other, title)).body.id))
  for (const title of 'bcef') await add(member, title)
  t.strictSame((await add(member, 'b')).body.details, { fields: ['creatorId', 'title'] })

  for (const query of ['limit=1', 'limit=2', 'limit=3&sort=title']) {
    const titles = []
    for (let next = `/api/memos?${query}`; next;) {
      const { body, headers } = await member.rest('GET', next)
      titles.push(...titlesOf(body))
      next = /<(.*)>/.exec(headers.link)?.[1]
      const cursor = String(Buffer.from(/after=([\w-]*)/.exec(next)?.[1] ?? '', 'base64url'))
      t.notOk(hidden.some((id) => cursor.includes(id)))
    }
    t.strictSame(titles, [...'bcef'], query)
  }
  t.equal((await member.rest('GET', '/api/memos?count=true')).headers['x-total-count'], '4')
  for (const option of ['sort=title', 'offset=1'])
    t.match((await member.rest('GET', `/api/slips?${option}`)).body.detail, 'does not take this option')
})

t.test('a filter keeps a name that lists would take', async (t) => {
  const fields = { count: z.int(), sort: text, offset: z.int(), a: text, a_in: text, filter: z.enum(['x']) }
  const duet = await createTestApp({
    plugins: [
      resource(
        defineEntity({ name: 'Odd', fields, filters: ['count', 'sort', 'offset', 'a', 'a_in'], access }),
      ),
    ],
  })
  t.teardown(duet.close)
  const user = await duet.login()
  for (const n of [1, 2])
    await user.rest('POST', '/api/odds', {
      count: n,
      sort: `${n}`,
      offset: n,
      a: 'a',
      a_in: `${n}`,
      filter: 'x',
    })
  for (const name of ['count', 'sort', 'offset', 'a_in'])
    t.strictSame(
      (await user.rest('GET', `/api/odds?${name}=1`)).body.map(({ count }) => count),
      [1],
      name,
    )
})

t.test(
  'a request examines at most 100,000 records, and the estimate counts totals and offsets',
  async (t) => {
    const Cell = defineEntity({ name: 'Cell', fields: { tags: z.array(text) }, filters: ['tags'], access })
    const repeat = async (app) =>
      app.gql.query('repeat', {
        args: { times: z.int() },
        returns: z.int(),
        async resolve(_root, args, { ctx }) {
          let total = ok(0)
          for (let run = 0; run < args.times && total.isOk(); run += 1)
            total = await app.service(Cell).count(ctx, { filter: { tags: 'a' } })
          return total
        },
      })
    const { app, member } = await start(t, { plugins: [resource(Cell), repeat] })
    await times(2000, () => app.service(Cell).create(app.systemCtx(), { tags: ['a'] }))
    t.strictSame((await member.graphql('{ repeat(times: 50) }')).data, { repeat: 2000 })
    t.strictSame(codesOf(await member.graphql('{ repeat(times: 51) }')), ['QUERY_TOO_COMPLEX'])

    const codes = async (query) => codesOf(await member.graphql(`{ tickets { ${query} } }`))
    const many = (count, field) => Array.from({ length: count }, (_, n) => `a${n}: ${field}`).join(' ')
    t.strictSame(await codes('page(first: 200) { totalCount nodes { id } }'), [])
    for (const query of [
      many(67, 'page(first: 1) { totalCount }'),
      many(67, 'counts(by: STATUS) { count }'),
      'list(first: 3) { comments(offset: 10000) { id } }',
    ])
      t.strictSame(await codes(query), ['QUERY_TOO_COMPLEX'], query.slice(0, 40))
  },
)

t.test("lists stay right after a query of one's own has written", async (t) => {
  const { app, member, logs } = await start(t)
  const query = (text) => app.db.query(app.systemCtx(), { text, returns: z.unknown() })
  const warnings = () => logs.filter(({ table }) => table === 'ticket').length
  await times(3, (n) => createTicket(member, { title: `old ${n}` }))
  await query('UPDATE ticket SET assigneeId = creatorId')
  t.equal(warnings(), 0, 'nothing is derived from that field')
  await query(
    "UPDATE ticket SET title = 'new', status = 'CLOSED' WHERE title = 'old 1'; DELETE ticket WHERE title = 'old 2'",
  )
  t.strictSame(titlesOf((await member.rest('GET', '/api/tickets?search=new&sort=updatedAt')).body), ['new'])
  t.strictSame((await member.rest('GET', '/api/tickets/counts?by=status')).body, [
    { value: 'OPEN', count: 1 },
    { value: 'CLOSED', count: 1 },
  ])
  t.equal(warnings(), 1)
})

t.test('a transaction counts its own writes, and totals survive folding', async (t) => {
  const { app, member } = await start(t, { onDisk: true })
  const tickets = app.service(Ticket)
  const counted = await app.db.transaction(app.systemCtx(), (tx) =>
    tickets
      .create(tx, { title: 'inside' })
      .andThen(() => tickets.count(tx))
      .andThen((all) => tickets.list(tx, { search: 'insi' }).map(({ items }) => [all, items.length])),
  )
  t.strictSame(counted.value, [1, 1])
  const made = await times(150, () => createTicket(member))
  await times(100, (n) => member.rest('DELETE', `/api/tickets/${made[n].id}`))
  t.equal((await tickets.count(app.systemCtx())).value, 51)
  const shares = await app.db.query(app.systemCtx(), {
    text: "SELECT * FROM type::record('_list_ticket', 'c'..'d')",
    returns: z.array(z.unknown()),
  })
  t.ok(shares.value.length < 40, `${shares.value.length} shares`)
})
