// Values that mean the same, and values that do not.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import { defineEntity, resource } from 'fastify-duet'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { start, times } from '../support/app.js'

const access = { read: 'user', create: 'user', update: 'user', delete: 'user' }
const entity = (name, fields, more, options) =>
  resource(defineEntity({ name, fields, access, ...more }), options)
const instant = z.iso.datetime({ offset: true, local: true })
const blank = { s: z.string(), e: z.enum(['null', 'a']), n: z.int(), b: z.boolean(), d: z.date(), t: instant }
const nested = {
  place: z.object({
    city: z.string(),
    zip: z.string().optional(),
    geo: z.object({ x: z.int(), y: z.int() }),
  }),
  extra: z.json(),
  tags: z.array(z.string()),
}

async function routes(app) {
  const echo = (url, spec) =>
    app.rest({
      method: 'POST',
      url,
      returns: z.json(),
      handler: ({ body, query }) => ok(body ?? query),
      ...spec,
    })
  echo('/profile', {
    body: z.object({ email: z.string().optional(), bio: z.string().nullable(), big: z.int().optional() }),
  })
  echo('/find', { query: { q: z.string().default('all'), n: z.int().nullable().optional() } })
}

const { member } = await start(t, {
  onDisk: true,
  plugins: [
    entity('Slot', { at: instant }, { filters: ['at'], unique: ['at'] }, { noDb: true }),
    entity('Visit', { at: instant }, { filters: ['at'] }),
    entity(
      'Blank',
      Object.fromEntries(Object.entries(blank).map(([name, type]) => [name, type.nullable()])),
      { filters: Object.keys(blank) },
    ),
    entity('Loose', {
      n: z.coerce.number(),
      b: z.coerce.boolean(),
      s: z.coerce.string(),
      d: z.coerce.date(),
    }),
    entity(
      'Reading',
      {
        at: z.number().multipleOf(1),
        note: z.union([z.string(), z.null()]),
        on: z.date().optional(),
        utc: z.iso.datetime().optional(),
      },
      { filters: ['at'] },
    ),
    entity('Doc', {
      any: z.json(),
      map: z.record(z.string(), z.date()).optional(),
      loose: z.looseObject({ a: z.int() }).optional(),
    }),
    entity('Shop', nested),
    entity('Stall', nested, {}, { operations: ({ update }) => ({ update }) }),
    routes,
  ],
})
const post = (path, body) => member.rest('POST', path, body, { 'content-type': 'application/json' })
const find = async (path, filter) => (await member.rest('GET', `${path}?${new URLSearchParams(filter)}`)).body

t.test('two spellings of one instant are equal, and each reads back as written', async (t) => {
  const spellings = [
    '2024-05-01T10:00:00Z',
    '2024-05-01T10:00:00.000Z',
    '2024-05-01T12:00:00+02:00',
    '2024-04-30T23:30:00.0-10:30',
  ]
  for (const path of ['/api/slots', '/no-db/slots']) {
    const raced = await times(4, (n) => post(path, { at: spellings[n] }))
    t.strictSame(raced.map(({ status }) => status).sort(), [201, 409, 409, 409])
    const { body, headers } = raced.find(({ status }) => status === 201)
    for (const at of spellings) t.strictSame(await find(path, { at }), [body])
    t.equal((await member.rest('PATCH', headers.location, { at: spellings[3] })).body.at, spellings[3])
    for (const at of ['2024-05-01T10:00:00.0001Z', '2024-05-01T10:00:00']) {
      const other = await post(path, { at })
      t.equal(other.status, 201, `${at} is another`)
      t.equal((await member.rest('PATCH', other.headers.location, { at: spellings[0] })).status, 409)
    }
  }
})

t.test('the engine and the service agree on every instant', async (t) => {
  const spell = (time, minutes, zeros) => {
    const zone = `${minutes < 0 ? '-' : '+'}${new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16)}`
    return new Date(+time + minutes * 60_000).toISOString().replace('Z', '0'.repeat(zeros) + zone)
  }
  const time = fc.date({ min: new Date('0001-01-01'), max: new Date('9998-01-01'), noInvalidDate: true })
  const style = fc.tuple(fc.integer({ min: -1439, max: 1439 }), fc.nat(9))
  const property = fc.asyncProperty(time, style, style, async (time, written, asked) => {
    const { body, headers } = await post('/api/visits', { at: spell(time, ...written) })
    assert.deepEqual(await find('/api/visits', { at: spell(time, ...asked) }), [body])
    await member.rest('DELETE', headers.location)
  })
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 60 }))
})

t.test('null finds records without a value, for every type', async (t) => {
  const empty = (await post('/api/blanks', {})).body
  const worded = (
    await post('/api/blanks', {
      s: 'null',
      e: 'null',
      n: 0,
      b: false,
      d: '1970-01-01T00:00:00Z',
      t: '1970-01-01T00:00:00Z',
    })
  ).body
  const { parameters } = (await member.rest('GET', '/openapi.json')).body.paths['/api/blanks'].get
  for (const name of Object.keys(blank)) {
    t.strictSame(await find('/api/blanks', { [name]: 'null' }), [empty], name)
    t.strictSame(
      (await member.graphql(`{ blanks { list(filter: { ${name}: null }) { id } } }`)).data.blanks.list,
      [{ id: empty.id }],
    )
    const { anyOf } = parameters.find((parameter) => parameter.name === name).schema
    t.strictSame(
      anyOf.map((part) => part.const ?? part.type === 'null'),
      [false, 'null'],
      'a generated client sends the word',
    )
  }
  for (const name of ['s', 'e']) t.strictSame(await find('/api/blanks', { [name]: '"null"' }), [worded])
  t.match((await find('/api/slots', { version: 1 })).detail, 'not a filter of Slot. The filters are at')
})

t.test('z.coerce reads what a value spells, and makes nothing up', async (t) => {
  const good = { n: '42', b: 'false', s: 7, d: '2024-05-01' }
  const { body, headers } = await post('/api/looses', good)
  t.has(body, { n: 42, b: false, s: '7', d: '2024-05-01T00:00:00.000Z' })
  const bad = {
    n: [null, '', true, [], '0x10'],
    b: [null, 'no', {}],
    s: [null, {}],
    d: [null, true, '5/1/2024'],
  }
  for (const [field, values] of Object.entries(bad)) {
    t.equal((await post('/api/looses', { ...good, [field]: undefined })).status, 400)
    for (const value of values)
      t.equal(
        (await member.rest('PATCH', headers.location, { [field]: value })).status,
        400,
        `${field}: ${JSON.stringify(value)}`,
      )
  }
})

t.test('a large whole number is kept, and never rounded', async (t) => {
  const { body } = await post('/api/readings', { at: 2 ** 53 - 1, note: '[9007199254740993' })
  t.strictSame(await find('/api/readings', { at: 2 ** 53 - 1 }), [body])
  t.strictSame((await member.graphql('{ readings { list { at } } }')).data.readings.list, [
    { at: 2 ** 53 - 1 },
  ])
  t.match(
    (await post('/api/readings', '{"note":"\\"","at":9007199254740993}')).body.detail,
    'too many digits',
  )
  t.equal((await find('/api/readings', { at: '9007199254740993' })).status, 400)
})

t.test('a refused date says what is wanted', async (t) => {
  for (const on of ['2024-05-01', '2024-05-01T10:00', 5])
    t.match((await post('/api/readings', { at: 1, on })).body.detail, /^on: .*ISO 8601.*\+02:00/)
  t.match(
    (await post('/api/readings', { at: 1, utc: '2024-05-01T10:00:00+01:00' })).body.detail,
    /^utc: .*in UTC/,
  )
})

t.test('free-form values go in and come out on both transports', async (t) => {
  const any = {
    '': [null, { id: 'user:1', _key: 'x', $date: 'now' }],
    constructor: 1.5,
    type: 'Point',
    coordinates: [1, 2],
  }
  const input = { any, map: { 'a b': '2024-05-01T10:00:00.000Z' }, loose: { a: 1, b: { c: null } } }
  const { body, headers } = await post('/api/docs', input)
  t.strictSame((await member.rest('GET', headers.location)).body, { ...body, ...input })
  const create = 'mutation($input: CreateDocInput!) { docs { createDoc(input: $input) { any map loose } } }'
  for (let run = 0; run < 6; run += 1)
    t.strictSame((await member.graphql(create, { input })).data.docs.createDoc, input)
  const literal =
    'mutation($n: Int, $gone: Int) { docs { createDoc(input: { any: { a: [1, $n], b: $gone } }) { any } } }'
  t.strictSame((await member.graphql(literal, { n: 2 })).data.docs.createDoc, { any: { a: [1, 2] } })
  for (const bad of ['{"any":1e999}', '{"any":{"\\ud800":1}}', '{"map":{"a":1}}', '{"loose":{"b":1}}'])
    t.equal((await post('/api/docs', bad)).status, 400, bad)
  const { properties } = (await member.rest('GET', '/openapi.json')).body.components.schemas.Doc
  t.strictSame([properties.any, properties.loose.additionalProperties], [{}, {}])
})

t.test('a merge patch blends objects, also when patches race', async (t) => {
  for (const path of ['/api/shops', '/api/stalls']) {
    const { headers } = await post(path, {
      place: { city: 'A', zip: '1', geo: { x: 1, y: 1 } },
      extra: { a: { b: 1 } },
      tags: ['a'],
    })
    const patch = (body, type = 'application/merge-patch+json') =>
      member.rest('PATCH', headers.location, JSON.stringify(body), { 'content-type': type })
    await times(5, (n) => patch({ extra: { [n]: n } }))
    const { place, extra, tags } = (
      await patch({
        place: { zip: null, geo: { y: 2 } },
        extra: { a: { b: null, c: { d: null } } },
        tags: ['b'],
      })
    ).body
    t.strictSame(
      { place, extra, tags },
      { place: { city: 'A', geo: { x: 1, y: 2 } }, extra: { ...[0, 1, 2, 3, 4], a: { c: {} } }, tags: ['b'] },
    )
    t.equal((await patch({ place: { city: null } })).status, 400)
    t.strictSame((await patch({ extra: { z: 1 } }, 'application/json')).body.extra, { z: 1 })
  }
})

t.test('a hand-written route accepts just what its schema says', async (t) => {
  for (const body of [{}, { email: null, bio: 'x' }]) t.equal((await post('/profile', body)).status, 400)
  t.strictSame((await post('/profile', { bio: null, big: 2 ** 40 })).body, { bio: null, big: 2 ** 40 })
  const { schema } = (await member.rest('GET', '/openapi.json')).body.paths['/profile'].post.requestBody
    .content['application/json']
  t.has(schema, { required: ['bio'], properties: { big: { maximum: Number.MAX_SAFE_INTEGER } } })
  t.strictSame(
    [(await post('/find?q=&n=')).body, (await post('/find?n=null')).body],
    [{ q: '' }, { q: 'all', n: null }],
  )
})
