// Random writes, then random lists as random callers. Both stores must agree with a plain model.
import assert from 'node:assert/strict'
import { defineEntity, resource } from 'fastify-duet'
import { err, ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { seeded, start, times } from '../../support/app.js'

const STATES = ['new', 'done', 'archived']
const SORTS = ['price', 'title', 'state', 'due', 'at', 'shared']

const Product = defineEntity({
  name: 'Product',
  fields: {
    title: z.string(),
    notes: z.string().optional(),
    price: z.number().nullable(),
    state: z.enum(STATES),
    shared: z.boolean(),
    shop: z.int(),
    aisle: z.int().nullable(),
    due: z.date().optional(),
    at: z.iso.datetime({ offset: true }),
    tags: z.array(z.string()),
  },
  filters: ['state', 'shared', 'shop', 'aisle', 'tags', 'creatorId'],
  sorts: SORTS,
  search: ['title', 'notes'],
  access: {
    read: (user) =>
      user.role === 'ADMIN' || [
        { creatorId: user.id },
        { shared: true, state_in: ['new', 'done'] },
        { tags: 'open', price_lt: 0 },
      ],
    create: 'user',
    update: 'admin',
    delete: 'admin',
  },
})

const mayRead = ({ role, id }, { creatorId, shared, state, tags, price }) =>
  role === 'ADMIN' ||
  creatorId === id ||
  (shared && state !== 'archived') ||
  (tags.includes('open') && price !== null && price < 0)

const WORDS = "app apple Äpfel applesauce apply APPLIED b Café cafe x1 Ω ωμέγα don't".split(' ')
const RARE_WORDS = ['zebra', 'zebras', `${'long'.repeat(10)}a`, `${'long'.repeat(10)}b`]
const plainText = (text) => text.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase()
const groupsOf = (text = '') =>
  plainText(text)
    .split(' ')
    .map((chunk) => chunk.match(/[\p{L}\p{N}]+/gu))
    .filter(Boolean)
const wordsOf = (text) =>
  [...new Set([text, text?.replaceAll('Ä', 'Ae')])]
    .flatMap(groupsOf)
    .flatMap((parts) => [...parts, parts.join(''), ...parts.map((part, n) => part + (parts[n + 1] ?? ''))])
const readingsOf = (search) =>
  [search, search?.replaceAll('Ä', 'Ae')]
    .map(groupsOf)
    .flatMap((groups) => [groups.flat(), groups.map((parts) => parts.join(''))])

function rank(field, value) {
  if (value === undefined || value === null) return null
  if (field === 'title') return plainText(value)
  if (field === 'state') return STATES.indexOf(value)
  return field === 'due' || field === 'at' ? Date.parse(value) : Number(value)
}

function holds(record, name, wanted) {
  const [field, op = 'is'] = name.split('_')
  const values = [record[field] ?? null].flat()
  if (op === 'is' || op === 'in') return [wanted].flat().some((value) => values.includes(value))
  const [left, right] = [rank(field, record[field]), rank(field, wanted)]
  return left !== null && { gt: left > right, gte: left >= right, lt: left < right, lte: left <= right }[op]
}

function expected(records, user, { filter, search, sort = '' }) {
  const field = sort.replace('-', '')
  const found = (record) => {
    const words = [...wordsOf(record.title), ...wordsOf(record.notes)]
    return readingsOf(search).some((wanted) =>
      wanted.every((word, n) =>
        words.some((other) => (n === wanted.length - 1 ? other.startsWith(word) : other === word)),
      ),
    )
  }
  const compare = (left, right) => {
    const [a, b] = [left, right].map((record) => (field ? rank(field, record[field]) : null))
    if (a === b) return right.born - left.born
    if (a === null || b === null) return a === null ? 1 : -1
    return (a < b ? -1 : 1) * (sort.startsWith('-') ? -1 : 1)
  }
  return records
    .filter(
      (record) =>
        mayRead(user, record) &&
        found(record) &&
        Object.entries(filter).every((each) => holds(record, ...each)),
    )
    .sort(compare)
}

function generator(seed) {
  const random = seeded(seed)
  const below = (limit) => Math.floor(random() * limit)
  const pick = (list) => list[below(list.length)]
  const some = (most, make) => Array.from({ length: below(most + 1) }, make)
  const word = () => pick(random() < 0.03 ? RARE_WORDS : WORDS)
  const values = {
    title: () => some(3, word).join(pick([' ', ', ', '-'])),
    notes: () => pick([null, word()]),
    price: () => pick([null, 0, -1.5, 1e21, below(40) - 5]),
    state: () => pick(STATES),
    shared: () => random() < 0.5,
    shop: () => below(4),
    aisle: () => pick([null, below(60)]),
    due: () => pick([null, new Date((below(20) - 10) * 1e10).toISOString()]),
    at: () => `2024-01-01T1${below(4)}:00:0${pick(['0', '0.5', '0.50', '1'])}${pick(['Z', '+01:00'])}`,
    tags: () => some(3, () => pick(['open', 'a', 'a b', 'A', '"', `rare${below(50)}`, 'x'.repeat(80)])),
  }
  const fields = (share) =>
    Object.fromEntries(
      Object.entries(values)
        .filter(() => random() < share)
        .map(([name, make]) => [name, make()]),
    )
  const condition = (records) => {
    const field = pick(['state', 'shared', 'shop', 'aisle', 'tags', 'creatorId', 'id', 'range', 'range'])
    if (field === 'range') {
      const sorted = pick(SORTS)
      return [
        `${sorted}_${pick(['gt', 'gte', 'lt', 'lte'])}`,
        records.map(() => pick(records)[sorted]).find((value) => (value ?? '') !== ''),
      ]
    }
    const value = () => (field === 'tags' ? (pick(pick(records).tags) ?? 'none') : pick(records)[field])
    return field === 'id' || random() < 0.4
      ? [`${field}_in`, [value(), ...some(field === 'id' ? 30 : 3, value)]]
      : [field, value()]
  }
  const query = (records) => ({
    filter: Object.fromEntries(some(2, () => condition(records))),
    search: random() < 0.35 ? [...some(1, word), word().slice(0, 1 + below(8) ** 2)].join(' ') : undefined,
    sort: random() < 0.6 ? pick(['', '-']) + pick(SORTS) : undefined,
  })
  return { below, pick, fields, query }
}

const toUrl = ({ filter, ...others }) =>
  new URLSearchParams(
    Object.entries({ ...filter, ...others }).flatMap(([name, value]) =>
      value === undefined ? [] : [value].flat().map((each) => [name, each]),
    ),
  )

for (const path of ['/api/products', '/no-db/products']) {
  t.test(path, async (t) => {
    const { app, admin, member, other } = await start(t, {
      plugins: [resource(Product, { noDb: true })],
      onDisk: true,
    })
    const { below, pick, fields, query } = generator(Number(process.env.SEED ?? 11))
    const records = new Map()
    let born = 0
    const create = async () => {
      const { body } = await pick([member, other, admin]).rest('POST', path, fields(1))
      assert.ok(body.id, JSON.stringify(body))
      records.set(body.id, body)
    }
    const change = async (id) => {
      const deletes = below(4) === 0
      const { status, body, logs } = await (deletes
        ? admin.rest('DELETE', `${path}/${id}`)
        : admin.rest('PATCH', `${path}/${id}`, fields(0.3)))
      assert.equal(status, 200, JSON.stringify(logs))
      if (deletes) records.delete(id)
      else records.set(id, body)
    }
    const inTransaction = async (id, commits) => {
      const products = app.service(Product)
      const changed = await app.db.transaction(app.systemCtx(), (inside) =>
        products.update(inside, id, fields(0.5)).andThen(() => (commits ? ok() : err())),
      )
      if (changed.isOk()) records.set(id, (await admin.rest('GET', `${path}/${id}`)).body)
    }

    let nonEmpty = 0
    for (let round = 0; round < 4; round += 1) {
      await times(round === 0 ? 500 : 40, create)
      const ids = [...new Set(Array.from({ length: 90 }, () => pick([...records.keys()])))]
      await Promise.all(
        ids.map((id, n) =>
          path.startsWith('/api') && n % 3 === 0 ? inTransaction(id, n % 9 > 0) : change(id),
        ),
      )
      const all = [...records.values()]
        .sort((left, right) => (left.id > right.id ? -1 : 1))
        .map((record) => ({ ...record, born: born++ }))

      for (let asked = 0; asked < 60; asked += 1) {
        const [caller, wanted] = [pick([member, other, admin]), query(all)]
        const model = expected(all, caller.user, wanted)
        const offset = below(3) === 0 ? below(model.length + 2) : 0
        const url = `${path}?${toUrl({ ...wanted, offset, limit: Math.min(200, 1 + below(4) + Math.floor(model.length / (1 + below(6)))) })}`
        const walked = []
        for (let next = url; next;) {
          const { status, body, headers } = await caller.rest('GET', next)
          assert.equal(status, 200, `${next} ${JSON.stringify(body)}`)
          walked.push(...body.map(({ id }) => id))
          next = /<(.*)>/.exec(headers.link)?.[1]
          assert.ok(!next || body.length > 0)
        }
        assert.deepEqual(
          walked,
          model.slice(offset).map(({ id }) => id),
          url,
        )
        assert.equal(
          Number((await caller.rest('GET', `${url}&count=true`)).headers['x-total-count']),
          model.length,
          url,
        )

        const by = pick(['state', 'shared', 'aisle', 'tags'])
        const tally = new Map()
        for (const value of model.flatMap((record) => [...new Set([record[by]].flat())]))
          tally.set(value, (tally.get(value) ?? 0) + 1)
        const { body } = await caller.rest(
          'GET',
          `${path}/counts?${toUrl({ ...wanted, sort: undefined, by })}`,
        )
        assert.deepEqual(new Map(body.map(({ value, count }) => [value, count])), tally, `${url} by ${by}`)
        assert.ok(body.every(({ count }, n) => n === 0 || count <= body[n - 1].count))
        nonEmpty += Number(model.length > 0)
      }
    }
    t.ok(nonEmpty > 150, `${nonEmpty} of 240 lists had records`)
  })
}
