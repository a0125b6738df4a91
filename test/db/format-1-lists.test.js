// What a release with lists, keys and receipts wrote. Receipts and logouts expire, so the service runs on that day.
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { temporaryFolder } from '../support/app.js'
import { DUET, duet, inProject, serve } from '../support/process.js'

const fixture = (name) => inProject(`test/fixtures/format-1-lists/${name}`)
const { writtenAt, jwtSecret, account, tokens, keys, receipt, records } = JSON.parse(
  readFileSync(fixture('records.json')),
)
const clock = ['--import', import.meta.resolve('../support/clock.js')]
const args = [...clock, DUET, 'serve', '--plugin', inProject('test/fixtures/shop.js')]

const idsBy = (field, path) => Object.fromEntries(records[path].map((record) => [record[field], record.id]))
const { Tools, Garden } = idsBy('name', '/api/racks')
const { Acme, Bolt } = idsBy('name', '/api/makers')
const { A1, A2, A3 } = idsBy('code', '/api/articles')
const { 'Printer jams': printer } = idsBy('title', '/api/tickets')

const LISTS = {
  'tickets?labels=urgent': ['Login is slow', 'Printer jams'],
  'tickets?labels=office': [],
  'tickets?labels=hardware&status=CLOSED': ['Order toner'],
  'tickets?labels=urgent&sort=-dueAt': ['Printer jams', 'Login is slow'],
  'tickets?dueAt_lt=2027-02-01T00:00:00Z': ['Login is slow'],
  'tickets?sort=updatedAt': ['Printer jams', 'Login is slow', 'Order toner', 'Sent twice'],
  'tickets?search=printer': ['Order toner', 'Printer jams'],
  'tickets?search=cafe': ['Printer jams'],
  'tickets?search=東京': ['Login is slow'],
  'tickets?search=scanner': [],
  [`comments?ticketId=${printer}`]: ['A technician is coming', 'Tray two again'],
  'users?plan=PRO': ['Ann'],
  'articles?sort=price': ['A3', 'A1', 'A2', 'A4'],
  'articles?state=LISTED': ['A4', 'A2', 'A1'],
  'articles?search=steel&tags=hand': ['A4', 'A1'],
  'articles?sellerId=null': ['A4', 'A2'],
  [`articles?makerIds=${Bolt}`]: ['A2', 'A1'],
}

async function assertLists(t, client, lists) {
  for (const [path, expected] of Object.entries(lists)) {
    const { body, headers } = await client('GET', `/api/${path}&count=true`)
    const names = body.map((record) => record.code ?? record.title ?? record.body ?? record.name)
    t.strictSame([names, Number(headers.get('x-total-count'))], [expected, expected.length], path)
  }
}

async function assertTotals(t, client, totals) {
  for (const [field, expected] of Object.entries(totals)) {
    const { body } = await client('GET', `/totals/${field}`)
    t.strictSame(Object.fromEntries(body.map(({ value, count }) => [value, count])), expected, field)
  }
}

async function assertWhole(t, cwd) {
  const service = await serve(t, { cwd, args, env: { JWT_SECRET: jwtSecret, CLOCK: writtenAt } })
  const [admin, ann] = [await service.login(), await service.login(account)]
  const status = async (client, ...request) => (await client(...request)).status

  await t.test('records, lists and totals', async (t) => {
    for (const [path, stored] of Object.entries(records)) {
      const expected = path === '/api/tickets' ? stored.map((each) => ({ ...each, attachments: [] })) : stored
      t.strictSame((await admin('GET', path)).body, expected, path)
    }
    await assertLists(t, admin, LISTS)
    await assertTotals(t, admin, {
      tags: { steel: 3, hand: 2, rubber: 1 },
      rackId: { [Tools]: 2, [Garden]: 2 },
      makerIds: { [Acme]: 2, [Bolt]: 2 },
    })
  })

  await t.test('keys and logouts', async (t) => {
    const reads = (token, path = '/api/tickets') => status(service.as(token), 'GET', path)
    t.strictSame([await reads(keys.live), await reads(keys.live, '/api/articles')], [200, 403])
    t.equal(await reads(keys.revoked), 401)
    t.strictSame([await reads(tokens.live), await reads(tokens.loggedOut)], [200, 401])
  })

  await t.test('the receipt', async (t) => {
    const repeat = await ann('POST', '/api/tickets', receipt.request, { 'idempotency-key': receipt.key })
    t.strictSame(
      [repeat.status, repeat.headers.get('idempotent-replayed'), repeat.body],
      [201, 'true', receipt.answer],
    )
    await assertLists(t, ann, { 'tickets?search=twice': ['Sent twice'] })
  })

  await t.test('writes on top of it', async (t) => {
    const nail = {
      code: 'A6',
      name: 'Steel nail',
      price: 1,
      tags: ['steel'],
      rackId: Tools,
      makerIds: [Acme],
    }
    t.equal(await status(ann, 'POST', '/api/articles', { ...nail, code: 'A1' }), 409)
    t.equal(await status(admin, 'PATCH', '/api/me', { handle: 'ann' }), 409)
    t.equal(await status(ann, 'POST', '/api/articles', nail), 201)
    const changes = { name: 'Iron saw', price: 200, tags: ['hand', 'iron'], rackId: Garden }
    t.equal(await status(ann, 'PATCH', `/api/articles/${A2}`, changes), 200)
    await assertTotals(t, ann, {
      tags: { steel: 3, hand: 3, rubber: 1, iron: 1 },
      rackId: { [Tools]: 2, [Garden]: 3 },
      makerIds: { [Acme]: 3, [Bolt]: 2 },
    })
    await assertLists(t, ann, {
      'articles?sort=price': ['A6', 'A3', 'A1', 'A4', 'A2'],
      'articles?search=steel': ['A6', 'A4', 'A1'],
    })

    t.equal(await status(ann, 'DELETE', `/api/makers/${Bolt}`), 200)
    t.strictSame((await ann('GET', `/api/articles/${A1}`)).body.makerIds, [Acme])
    t.equal((await ann('GET', `/api/articles/${A3}`)).body.sellerId, null)
    t.equal(await status(ann, 'DELETE', `/api/racks/${Garden}`), 200)
    t.equal(await status(admin, 'DELETE', `/api/tickets/${printer}`), 200)
    await assertTotals(t, ann, {
      tags: { steel: 2, hand: 1 },
      rackId: { [Tools]: 2 },
      makerIds: { [Acme]: 2 },
    })
    await assertLists(t, ann, {
      'articles?sort=price': ['A6', 'A1'],
      'articles?state=LISTED': ['A1'],
      'tickets?labels=urgent': ['Login is slow'],
      'tickets?search=printer': ['Order toner'],
      'comments?limit=10': ['Since Monday'],
    })
  })
  await service.stop()
}

t.test('a store opens whole', async (t) => {
  const cwd = temporaryFolder()
  cpSync(fixture('store'), join(cwd, 'data/store'), { recursive: true })
  await assertWhole(t, cwd)
})

t.test('a backup restores whole', async (t) => {
  const cwd = temporaryFolder()
  t.match(await duet(['restore', fixture('backup.ndjson')], { cwd }), {
    code: 0,
    stdout: /Restored 21 records/,
  })
  await assertWhole(t, cwd)
})
