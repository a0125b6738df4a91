// An import is a write like any other.
import { defineEntity, defineError, resource } from 'fastify-duet'
import { err, ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { start, times } from '../support/app.js'
import shop, { filesOf } from '../support/spreadsheets.js'

const access = { read: 'user', create: 'user', update: 'user' }
const totalOf = async (client, path) =>
  Number((await client.rest('GET', `/api/${path}?count=true`)).headers['x-total-count'])
const rows = (count, make) => Array.from({ length: count }, (_, n) => make(n)).join('\n')

t.test('match, references and dry runs', async (t) => {
  const { app, member, other } = await start(t, { plugins: [shop] })
  const { put } = filesOf(app, member)
  const suppliers = `number,parent.number\n${rows(450, (n) => `${n},${n === 0 ? '' : n >> 1}`)}`
  t.strictSame((await put('suppliers', suppliers, 'dryRun=true')).body, { created: 450, updated: 0 })
  t.strictSame((await put('suppliers', `${suppliers}\n900,901\n901,\n7,`)).faults, [
    '452 parent.number unknown_reference',
    '454 number conflict',
  ])
  t.equal(await totalOf(member, 'suppliers'), 0, 'nothing is stored')
  await put('suppliers', suppliers)
  t.match((await member.rest('GET', '/api/suppliers?limit=2&include=parent')).body, [
    { number: 449, parent: { number: 224 } },
    { number: 448 },
  ])

  await put('articles', 'sku,name,Supplier number,note,stock\nA,a,3,old,5\nB,b,,,')
  const changes = 'sku,name,note,stock\n a ,a,,\nB,b,,\nC,c,,\nC,last,,'
  t.match(await put('articles', changes, 'match=sku'), {
    body: { created: 1, updated: 3 },
    headers: { 'x-unchanged-count': '1' },
  })
  t.match((await member.rest('GET', '/api/articles?sort=sku&include=supplier')).body, [
    { sku: 'A', note: null, stock: 5, version: 2, supplier: { number: 3 } },
    { sku: 'B', version: 1 },
    { name: 'last' },
  ])
  t.match(await filesOf(app, other).put('articles', 'sku,name\nD,d\nA,mine', 'match=sku'), {
    status: 403,
    body: { detail: /^Row 3: / },
  })
  t.equal((await filesOf(app).put('articles', changes)).status, 401)

  t.strictSame(
    (await put('articles', 'sku,name,version\nA,stale,1\nB,fresh,1\nN,n,\nn,again,', 'match=sku&strict=true'))
      .faults,
    ['2 version version_mismatch', '5 sku conflict'],
  )
  t.match((await put('articles', 'sku,name,Supplier\nS,s,3\nT,t,999')).body.issues, [
    { row: 3, message: 'no such Supplier with this number' },
  ])
  t.match((await put('articles', 'sku,supplierId\nS,3\nT,')).body.issues, [
    { row: 2, message: 'not an id' },
    { row: 3, path: ['name'], message: 'has no such column' },
  ])

  const keyed = (file) => put('articles', file, '', { 'idempotency-key': 'once' })
  t.strictSame(
    [(await keyed('sku,name\nK,k')).body, (await keyed('sku,name\nK,k')).body],
    Array(2).fill({ created: 1, updated: 0 }),
  )
  t.equal((await keyed('sku,name\nL,l')).status, 422)

  const racing = await times(6, (n) =>
    put('articles', `sku,name\n${rows(30, (row) => `R${row},by ${n}`)}`, 'match=sku'),
  )
  t.strictSame(
    racing.map(({ body }) => body.created).sort(),
    [0, 0, 0, 0, 0, 30],
    'of concurrent imports, one creates',
  )
})

t.test("only an admin's session says who made a record, and when", async (t) => {
  const seen = []
  const Memo = defineEntity({
    name: 'Memo',
    fields: { text: z.string() },
    access: { ...access, create: (user) => seen.push(user.id) > 0 },
  })
  const { app, admin, member, other } = await start(t, { plugins: [resource(Memo)] })
  const { key } = (await admin.rest('POST', '/api/me/keys', { name: 'k', scopes: ['memos:write'] })).body
  const file = `id,text,version,createdAt,creatorId\nx,a,7,2020-02-13 10:00,${other.user.id}`
  const made = async (client, text = file) =>
    (await filesOf(app, client).put('memos', text)).faults ?? (await admin.rest('GET', '/api/memos')).body[0]
  t.match(await made(admin), { creatorId: other.user.id, createdAt: '2020-02-13T10:00:00.000Z', version: 1 })
  t.strictSame(seen, [admin.user.id])
  t.match(await made(member), { creatorId: member.user.id, createdAt: /^(?!2020)/ })
  t.match(await made({ token: key }), { creatorId: admin.user.id, createdAt: /^(?!2020)/ })
  t.match(await made(admin, `text,creator.email\na,${other.user.email}`), { creatorId: other.user.id })
  t.strictSame(await made(admin, 'text,creatorId\na,nobody'), ['2 creatorId unknown_reference'])
  t.equal((await filesOf(app, { token: key }).get('memos')).statusCode, 403)
  t.equal((await filesOf(app, { token: key }).put('tickets', 'title\na')).status, 403)
})

t.test('a dry run tells of nothing that is hidden', async (t) => {
  const Safe = defineEntity({
    name: 'Safe',
    fields: { label: z.string(), code: z.string(), pin: z.string().default('') },
    unique: ['label', 'code'],
    writeOnly: ['code'],
    visible: { pin: (user) => user.role === 'ADMIN' },
    access,
  })
  const { app, admin, member, other } = await start(t, { plugins: [resource(Safe)] })
  const { put, get } = filesOf(app, member)
  for (const [path, file, query] of [
    ['tickets', 'title,assignee.email\na,', ''],
    ['users', 'name,password,email\na,a long password,', 'match=email'],
  ]) {
    const ask = async (email) => ({
      ...(await put(path, file + email, `dryRun=true&${query}`)).body,
      req_id: 0,
    })
    t.strictSame(await ask(other.user.email), await ask('nobody@example.com'), path)
  }
  t.equal(
    (await filesOf(app, admin).put('tickets', `title,assignee.email\na,${other.user.email}`)).status,
    200,
  )
  await admin.rest('POST', '/api/safes', { label: 'a', code: 'secret', pin: '1234' })
  t.equal((await put('safes', 'label,code\nb,secret', 'match=code')).status, 400)
  const unchanged = async (file) =>
    (await put('safes', file, 'match=label&dryRun=true')).headers['x-unchanged-count']
  t.strictSame(
    [
      await unchanged('label,code\na,secret'),
      await unchanged('label,pin\na,1234'),
      await unchanged('label,code,pin\na,,'),
    ],
    ['0', '0', '1'],
  )
  t.equal(await unchanged('label,pin\na ,'), '1', 'a stray space in a key')
  t.notMatch((await get('safes')).body, /secret|,1234,/)
})

t.test('wrappers and listeners see the rows in order, and can refuse one', async (t) => {
  const Seat = defineEntity({
    name: 'Seat',
    fields: { guest: z.string(), number: z.int().default(0) },
    unique: ['guest'],
    access,
  })
  const barred = defineError({ code: 'BARRED', status: 422, message: 'This guest is barred' })
  const operations = ({ create, count }) => ({
    create: (ctx, input) => count(ctx).andThen((number) => create(ctx, { ...input, number })),
  })
  const listening = async (app) =>
    app.onChange(Seat, (_ctx, { after }) => (after.guest === 'x' ? err(barred()) : ok()))
  const { app, member } = await start(t, { plugins: [resource(Seat, { operations }), listening] })
  const { put } = filesOf(app, member)
  t.match((await put('seats', 'guest\na\nx\nc')).body.issues, [
    { row: 3, code: 'barred', message: 'This guest is barred' },
  ])
  await put('seats', 'guest\na\nb\nc')
  t.strictSame((await put('seats', 'guest\na\nd\nc')).faults, ['2 guest conflict', '4 guest conflict'])
  t.strictSame(
    (await member.rest('GET', '/api/seats')).body.map(({ guest, number }) => guest + number),
    ['c2', 'b1', 'a0'],
  )
})

t.test('the routes exist only where those that they stand on do', async (t) => {
  const entity = (name) =>
    defineEntity({ name, fields: { slug: z.string(), text: z.string() }, unique: ['slug'], access })
  const own = async (app) => {
    app.get('/api/posts/:slug', ({ params }) => params)
    app.post('/api/posts/:slug', ({ params }) => params)
    app.get('/api/pages', () => [])
    app.post('/api/pages', () => ({}))
  }
  const plugins = [
    resource(entity('Post')),
    resource(entity('Page')),
    resource(entity('Fact'), { omit: ['update'] }),
    resource(entity('Law'), { omit: ['create', 'update'] }),
    own,
  ]
  const { app, member } = await start(t, { plugins })
  const { put, get } = filesOf(app, member)
  t.strictSame(
    [(await get('posts')).json(), (await member.rest('POST', '/api/posts/import', {})).body],
    [{ slug: 'export' }, { slug: 'import' }],
  )
  t.equal((await get('pages')).statusCode, 404)
  t.equal((await put('pages', 'slug,text\na,a')).status, 403)
  t.equal((await put('facts', 'slug,text\na,a')).status, 200)
  t.equal((await put('facts', 'slug,text\na,b', 'match=slug')).status, 403)
  t.equal((await member.rest('POST', '/api/laws/import', {})).status, 405)
})
