// Random rules, conditions, orders, pages and figures over three entities, against the same done on arrays.
import assert from 'node:assert/strict'
import { decimal, defineEntity, reference, resource, via } from 'fastify-duet'
import t from 'tap'
import { z } from 'zod'
import { seeded, start, times } from '../../support/app.js'

const random = seeded(Number(process.env.SEED ?? 25))
const below = (limit) => Math.floor(random() * limit)
const pick = (list) => list[below(list.length)]
const some = (most, make) => Array.from({ length: below(most + 1) }, make)

const STATES = ['new', 'done', 'late']
const VALUES = {
  state: () => pick([null, ...STATES, 'done', 'done']),
  size: () => pick([null, below(3), below(40)]),
  price: () => pick([null, '0.00', ((below(4000) - 900) / 100).toFixed(2)]),
  name: () => pick(['Ábc', 'abc d', 'B-cd', 'zebra', `n${below(200)}`]),
  at: () => pick([null, new Date(Date.UTC(2024, below(4), 1, below(3) - 1)).toISOString()]),
  tags: () => some(2, () => pick(['x', 'y', 'z'])),
}
const SORTS = ['state', 'size', 'price', 'name', 'at']
const LEVELS = ['shops', 'racks', 'items']
const SIZES = [45, 130, 420]

const plain = (text) => text.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase()
const rank = (field, value) =>
  value === null
    ? null
    : field === 'state'
      ? STATES.indexOf(value)
      : field === 'name'
        ? plain(value)
        : field === 'at'
          ? Date.parse(value)
          : Number(value)

function filterFor(level, depth = 0) {
  const condition = () => {
    const kind = below(depth < 2 ? 9 : 6)
    if (kind === 6) return ['or', [filterFor(level, depth + 1), filterFor(level, depth + 2)]]
    if (kind > 6 && level > 0) return ['parent', filterFor(level - 1, depth + 1)]
    if (kind === 0) return ['name_contains', pick(['BC', 'n1', 'a', ' '])]
    const field = pick(kind < 3 ? SORTS : ['state', 'size', 'tags'])
    const value = () => (field === 'tags' ? pick(['x', 'y', 'z']) : VALUES[field]())
    if (kind < 3) return [`${field}_${pick(['gt', 'gte', 'lt', 'lte'])}`, value() ?? value() ?? undefined]
    const ending = pick(['', '_ne', '_ne', '_in', '_nin'])
    return [field + ending, ending.endsWith('in') ? [value(), value()] : value()]
  }
  return Object.fromEntries([condition(), ...some(1, condition)].filter(([, value]) => value !== undefined))
}

/** `mayJoin` says whether a parent counts. */
const meets = (byId, record, filter, mayJoin = () => true) =>
  Object.entries(filter).every(([name, wanted]) => {
    if (name === 'or') return wanted.some((each) => meets(byId, record, each, mayJoin))
    const parent = byId.get(record.parentId)
    if (name === 'parent')
      return parent !== undefined && mayJoin(parent) && meets(byId, parent, wanted, mayJoin)
    const [field, op = 'is'] = name.split('_')
    if (op === 'contains') return plain(record[field]).includes(plain(wanted))
    const isAmong = [record[field]].flat().some((value) => [wanted].flat().includes(value))
    if (/^(is|in|ne|nin)$/.test(op)) return isAmong !== op.startsWith('n')
    const [left, right] = [rank(field, record[field]), rank(field, wanted)]
    return left !== null && { gt: left > right, gte: left >= right, lt: left < right, lte: left <= right }[op]
  })

const inOrder = (sorts) => (left, right) => {
  for (const sort of sorts) {
    const field = sort.replace('-', '')
    const [a, b] = [rank(field, left[field]), rank(field, right[field])]
    if (a !== b) return a === null ? 1 : b === null ? -1 : a < b === (sort === field) ? -1 : 1
  }
  return left.id < right.id ? -1 : 1
}

function figuresOf(records, by) {
  const groups = new Map(by ? [] : [[null, []]])
  const monthOf = (at) => at && new Date(Date.parse(at) + 3_600_000).toISOString().slice(0, 7)
  for (const record of records)
    for (const value of new Set([by === 'at:month' ? monthOf(record.at) : (record[by] ?? null)].flat()))
      groups.set(value, [...(groups.get(value) ?? []), record])
  return new Map(
    Array.from(groups, ([value, its]) => {
      const sizes = its.map(({ size }) => size).filter((size) => size !== null)
      const cents = its.reduce((sum, { price }) => sum + Math.round(price * 100), 0)
      const [avg, max] = sizes.length
        ? [sizes.reduce((sum, size) => sum + size) / sizes.length, Math.max(...sizes)]
        : [null, null]
      return [
        value,
        {
          value,
          count: its.length,
          sum: { price: (cents / 100).toFixed(2) },
          avg: { size: avg },
          max: { size: max },
        },
      ]
    }),
  )
}

async function world(t, round) {
  // What a function gives can change. `via` and `readPublic` are part of the definition.
  const rules = LEVELS.map((_, level) => ({
    isVia: level > 0 && (round + level) % 3 > 0,
    open: [undefined, filterFor(level, 1), level > 0 ? via('parentId') : filterFor(0, 2)][
      (round + level * round + 1) % 3
    ],
  }))
  for (const [level, rule] of rules.entries())
    if (rule.open?.field && !rules[level - 1].open) rule.open = undefined
  const entities = []
  for (const [level, name] of ['Shop', 'Rack', 'Item'].entries()) {
    const fields = {
      state: z.enum(STATES).nullable(),
      size: z.int().nullable(),
      price: decimal({ scale: 2 }).nullable(),
      name: z.string(),
      at: z.date().nullable(),
      tags: z.array(z.string()),
      ...(level > 0 && { parentId: reference(entities[level - 1], { inverse: 'children' }).nullable() }),
    }
    // A rule's dates are as they are stored.
    const stored = (filter) =>
      JSON.parse(JSON.stringify(filter), (key, value) => (key.startsWith('at_') ? new Date(value) : value))
    const { isVia, open } = rules[level]
    const read = isVia ? via('parentId') : () => stored(rules[level].now)
    const access = { read, readPublic: open && (open.field ? open : stored(open)) }
    entities.push(
      defineEntity({
        name,
        fields,
        filters: ['state', 'size', 'tags'],
        sorts: SORTS,
        search: ['name'],
        access,
      }),
    )
  }
  const duet = await start(t, { plugins: entities.map((each) => resource(each)) })
  const [byId, records] = [new Map(), []]
  for (const [level, entity] of entities.entries()) {
    const inputs = Array.from({ length: SIZES[level] }, () => ({
      ...Object.fromEntries(Object.entries(VALUES).map(([field, make]) => [field, make()])),
      ...(level > 0 && { parentId: below(12) ? pick(records[level - 1]).id : null }),
    }))
    const add = async (n) =>
      (await duet.app.service(entity).create(duet.app.systemCtx(), inputs[n]))._unsafeUnwrap().id
    records.push((await times(inputs.length, add)).map((id, n) => ({ ...inputs[n], id, level })))
    for (const record of records[level]) byId.set(record.id, record)
  }
  const isPublic = (record) => {
    const open = record && rules[record.level].open
    return Boolean(open) && (open.field ? isPublic(byId.get(record.parentId)) : meets(byId, record, open))
  }
  const isUsers = (record) => {
    if (!record) return false
    const { isVia, now } = rules[record.level]
    return (
      isPublic(record) ||
      (isVia
        ? isUsers(byId.get(record.parentId))
        : now === true || now.some((each) => meets(byId, record, each)))
    )
  }
  return { ...duet, rules, byId, records, isPublic, isUsers }
}

const depthOf = (filter) =>
  Math.max(filter.parent ? 1 + depthOf(filter.parent) : 0, ...(filter.or ?? []).map(depthOf))

for (const round of [0, 1, 2])
  t.test(`rules of kind ${round}`, async (t) => {
    const { member, anonymous, rules, byId, records, isPublic, isUsers } = await world(t, round)
    let nonEmpty = 0
    for (let asked = 0; asked < 60; asked += 1) {
      for (const [level, rule] of rules.entries())
        rule.now = below(4) ? [filterFor(level, 1), ...some(1, () => filterFor(level, 1))] : true
      const [client, maySee] = below(4) ? [member, isUsers] : [anonymous, isPublic]
      const level = pick([0, 1, 2, 2, 2])
      const filter = below(5) ? filterFor(level) : {}
      const sorts = [...new Set(some(3, () => pick(SORTS)))].map((field) => pick(['', '-']) + field)
      const base = `/api/${LEVELS[level]}`
      const conditions = new URLSearchParams({ filter: JSON.stringify(filter) })
      const story = JSON.stringify({ asked, level, filter, sorts, rules })
      if (client === anonymous && rules.slice(level - depthOf(filter), level + 1).some(({ open }) => !open)) {
        assert.equal((await client.rest('GET', `${base}?${conditions}`)).status, 401, story)
        continue
      }
      const model = records[level]
        .filter((record) => maySee(record) && meets(byId, record, filter, maySee))
        .sort(inOrder(sorts))
      const offset = below(3) ? 0 : below(model.length + 2)
      const limit = 1 + below(5) + Math.floor(model.length / (3 + below(6)))
      const walked = []
      for (let next = `${base}?${conditions}&sort=${sorts}&offset=${offset}&limit=${limit}`; next;) {
        const { status, body, headers } = await client.rest('GET', next)
        assert.equal(status, 200, `${story} ${JSON.stringify(body)}`)
        walked.push(...body.map(({ id }) => id))
        next = /<(.*)>/.exec(headers.link)?.[1]
      }
      assert.deepEqual(
        walked,
        model.slice(offset).map(({ id }) => id),
        story,
      )

      const by = pick(['', 'state', 'size', 'tags', 'at:month'])
      const { body: stats } = await client.rest(
        'GET',
        `${base}/stats?${conditions}&by=${by}&timeZone=Africa/Lagos&sum=price&avg=size&max=size`,
      )
      assert.deepEqual(
        new Map(stats.map((each) => [each.value, each])),
        figuresOf(model, by),
        `${by} ${story}`,
      )
      const { headers } = await client.rest('GET', `${base}?${conditions}&count=true&limit=1`)
      assert.equal(Number(headers['x-total-count']), model.length, story)

      const one = pick(records[level])
      const includes = client === member && level === 1
      const { status, body } = await client.rest(
        'GET',
        `${base}/${one.id}?include=${includes ? 'parent,children' : ''}`,
      )
      assert.equal(status, maySee(one) ? 200 : 404, story)
      if (includes && status === 200)
        assert.deepEqual(
          [body.parent !== null, body.children.length],
          [
            maySee(byId.get(one.parentId)),
            records[2].filter((item) => item.parentId === one.id && maySee(item)).length,
          ],
          story,
        )
      nonEmpty += Number(model.length > 0)
    }
    t.ok(nonEmpty > 20, `${nonEmpty} of 60 lists had records`)
  })
