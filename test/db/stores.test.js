import assert from 'node:assert/strict'
import fc from 'fast-check'
import { defineEntity, resource, Ticket } from 'fastify-duet'
import { CborCodec, RecordId } from 'surrealdb'
import t from 'tap'
import { z } from 'zod'
import { newId } from '../../dist/src/core/helpers/ids.js'
import { Batcher } from '../../dist/src/db/store/batcher.js'
import { RowCodec } from '../../dist/src/db/connection/codec.js'
import { indexesOf } from '../../dist/src/db/store/indexes.js'
import { MemoryStore } from '../../dist/src/db/store/memory-store.js'
import { scanStatement } from '../../dist/src/db/store/reads.js'
import { creation, deletion, update as updateOf } from '../../dist/src/db/store/store.js'
import { Script } from '../../dist/src/db/connection/statements.js'
import { INTERNALS, start, times } from '../support/app.js'

const Item = defineEntity({
  name: 'Item',
  fields: {
    run: z.int(),
    a: z.int(),
    b: z.boolean().nullable(),
    c: z.string(),
    d: z.int(),
    code: z.string().nullable(),
  },
  filters: ['run', 'a', 'b', 'c'],
  unique: ['code'],
})

const { app, member } = await start(t, { plugins: [resource(Item)], onDisk: true })
const surreal = app[INTERNALS].database.storeFor(app.systemCtx())
const rowOf = (values) => ({ id: newId(), version: 1, a: 0, b: null, c: '', d: 0, code: null, ...values })
const insert = (store, row) => store.write([creation(Item, row)])
async function update(store, id, version, values) {
  const change = updateOf(Item, { ...(await store.get(Item, id)), id, version }, values)
  return store.write([{ ...change, after: { ...change.after, updatedAt: 'now' } }])
}
const plain = (row) =>
  row && Object.fromEntries(Object.entries(row).filter(([column]) => !column.startsWith('_')))

for (const [name, store] of Object.entries({ SurrealDB: surreal, memory: new MemoryStore() })) {
  t.test(`the contract of a store: ${name}`, async (t) => {
    const row = rowOf({ run: -1, code: 'taken' })
    t.equal(await insert(store, row), true)
    t.strictSame(plain(await store.get(Item, row.id)), row)
    t.equal(await store.get(Item, newId()), undefined)
    await t.rejects(insert(store, rowOf({ run: -1, code: 'taken' })), { error: { code: 'CONFLICT' } })
    t.strictSame(
      [await update(store, row.id, 1, { a: 5 }), await update(store, row.id, 1, { a: 6 })],
      [true, false],
    )
    t.match(await store.get(Item, row.id), { a: 5, version: 2, code: 'taken' })
    const remove = (version) => store.write([deletion(Item, { ...row, version })])
    t.strictSame(
      [await remove(1), await remove(2), await remove(2), await update(store, row.id, 2, {})],
      [false, true, false, false],
    )
    t.equal(await store.get(Item, row.id), undefined)

    const rows = Array.from({ length: 900 }, (_, index) => rowOf({ run: -2, d: index % 100 }))
    await Promise.all(rows.map((each) => insert(store, each)))
    const page = await store.page(Item, { where: { run: -2, d: 7 }, limit: 6 })
    t.strictSame(
      page.map(plain),
      rows
        .filter(({ d }) => d === 7)
        .reverse()
        .slice(0, 6),
      'a page that no index covers is full',
    )
  })
}

t.test('random operations leave both stores equal', async (t) => {
  const values = fc.record(
    {
      a: fc.nat(2),
      b: fc.constantFrom(true, false, null),
      c: fc.constantFrom('', 'x', 'x\0y', '\ufeffé'),
      d: fc.nat(1),
      code: fc.constantFrom(null, 'p', 'q'),
    },
    { requiredKeys: [] },
  )
  const step = fc.record({
    kind: fc.constantFrom('insert', 'insert', 'update', 'delete', 'get', 'page', 'page'),
    values,
    pick: fc.nat(),
    small: fc.integer({ min: 1, max: 3 }),
  })
  let run = 0
  let compared = 0
  const property = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 50 }), async (steps) => {
    run += 1
    const memory = new MemoryStore()
    const ids = []
    for (const { kind, values: given, pick, small } of steps) {
      const values = { ...given, ...(given.code && { code: given.code + run }), run }
      const row = rowOf(values)
      const id = ids[pick % ids.length] ?? row.id
      if (kind === 'insert') ids.push(row.id)
      const operations = {
        insert: (store) => insert(store, row),
        update: (store) => update(store, id, small, values),
        delete: (store) => store.write([deletion(Item, { id, version: small })]),
        get: async (store) => plain(await store.get(Item, id)),
        page: async (store) =>
          (await store.page(Item, { where: values, after: pick % 2 ? id : undefined, limit: small })).map(
            plain,
          ),
      }
      const [left, right] = await Promise.all(
        [surreal, memory].map((store) => operations[kind](store).catch((fault) => fault.error.code)),
      )
      assert.deepEqual(left, right)
      compared += 1
    }
  })
  await fc.assert(property, { seed: 1, numRuns: 40 })
  t.ok(compared >= 1200)
})

t.test('for every combination of ticket filters, the limit reaches the index scan', async (t) => {
  const indexes = indexesOf(Ticket.model)
  t.equal(indexes.length, 8)
  for (const index of indexes) {
    const script = new Script()
    const where = Object.fromEntries(index.fields.map((field) => [field, 'x']))
    const text = `${scanStatement(script, { table: 'ticket', index, where, after: '', limit: 21 })} EXPLAIN`
    const plan = await app.db.query(app.systemCtx(), {
      text,
      params: script.parameters,
      returns: z.unknown(),
    })
    const scan = index.fields.includes('_all')
      ? { operator: 'DynamicScan', attributes: { limit: '21' } }
      : { operator: 'IndexScan', attributes: { index: index.name, limit: '21', direction: 'Forward' } }
    t.match(plan.value.children, [scan], index.name)
  }
})

t.test('the twin holds 10,000 tickets and makes no database call', async (t) => {
  const before = app[INTERNALS].database.calls
  const create = () => member.rest('POST', '/no-db/tickets', { title: 'x', assigneeId: member.user.id })
  for (let batch = 0; batch < 20; batch += 1) await times(500, create)
  t.match(await create(), { status: 507, body: { code: 'STORE_FULL' } })
  t.equal(app[INTERNALS].database.calls, before)
})

t.test('the decoder reads back whatever the SDK writes', async (t) => {
  const leaf = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.double({ noNaN: true }),
    fc.maxSafeInteger(),
    fc.boolean(),
    fc.constantFrom(null, '\ufeffa'),
    fc.date({ min: new Date(-1e13), max: new Date(1e14), noInvalidDate: true }),
  )
  const value = fc.array(
    fc.oneof(leaf, fc.dictionary(fc.stringMatching(/^[a-zé]{1,30}$/), leaf, { noNullPrototype: true })),
  )
  fc.assert(
    fc.property(value, (sent) => assert.deepEqual(new RowCodec().decode(new RowCodec().encode(sent)), sent)),
    { seed: 2, numRuns: 1000 },
  )
  t.strictSame(new RowCodec().decode(new CborCodec({}).encode({ id: new RecordId('ticket', 'abc') })), {
    id: 'abc',
  })
  t.equal(new RowCodec().decode(Uint8Array.of(0xf9, 0x3e, 0x00)), 1.5)
  t.throws(() => new RowCodec().decode(Uint8Array.of(0x63, 0x61)), /cut short/)
})

t.test('the queue of database work is bounded', async (t) => {
  const batcher = new Batcher(async (jobs) => jobs.forEach((job) => job.resolve('served')), {
    enough: 16,
    size: 1000,
    inFlight: 1,
  })
  const answers = await times(25_001, () => batcher.add().catch((fault) => fault.error.code))
  t.strictSame(answers.slice(-2), ['served', 'UNAVAILABLE'])
})
