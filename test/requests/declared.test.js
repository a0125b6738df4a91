// What a program declares, or gives by mistake, means the same on both transports.
import { defineEntity, defineUser, resource } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { start } from '../support/app.js'

const named = z.record(z.string(), z.object({ name: z.string() }))
const whole = { first: { name: 'Ada', secret: 'kept' } }
const access = { read: 'user', create: 'user', update: 'user' }

const Kit = defineEntity({
  name: 'Kit',
  fields: { meta: z.looseObject({ a: z.int() }).optional(), at: z.date().optional() },
  computed: { parts: { type: named, get: () => whole } },
  access,
})

const Chart = defineEntity({
  name: 'Chart',
  fields: { sealed: z.boolean() },
  access: { ...access, read: (_user, chart) => !chart.sealed },
})

async function plugin(app) {
  for (const entity of [Kit, Chart]) await app.register(resource(entity))
  const add = (name, returns, run, more) =>
    app.operation({ name, method: 'GET', url: `/${name}`, access: 'public', returns, run, ...more })
  add('flat', named, () => ok(whole))
  add('nested', z.object({ inner: z.array(named) }), () => ok({ inner: [whole] }))
  add(
    'hours',
    z.int(),
    (_ctx, _input, { setHeader }) => (setHeader('Cache-Control', 'public, max-age=60'), ok(9)),
  )
  add('misspelt', undefined, (_ctx, _input, { setCookie }) => ok(setCookie('a', 'b', { maxage: 5 })))
  add('wrapped', undefined, (_ctx, _input, { setSession }) => ok(setSession(ok({ token: 'a' }))))
  add('touch', undefined, () => ok(), { method: 'POST', url: '/touch/:id', input: { id: z.string() } })
}

const { admin, member, anonymous } = await start(t, { plugins: [plugin] })

t.test('free-form JSON holds only what is declared', async (t) => {
  await member.rest('POST', '/api/kits', {})
  const shown = { first: { name: 'Ada' } }
  t.strictSame((await member.rest('GET', '/flat')).body, shown)
  t.strictSame((await member.graphql('{ flat nested { inner } kits { list { parts } } }')).data, {
    flat: shown,
    nested: { inner: [shown] },
    kits: { list: [{ parts: shown }] },
  })
})

t.test('a value can be saved as it was read', async (t) => {
  const values = { meta: { a: 1, extra: true }, at: '9999-12-31T23:59:59-05:00' }
  const { id, meta, at } = (await member.rest('POST', '/api/kits', values)).body
  const { data } = await member.graphql(
    'mutation ($id: ID!, $input: UpdateKitInput!) { kits { updateKit(id: $id, input: $input) { meta at } } }',
    { id, input: { meta, at } },
  )
  t.strictSame(data?.kits.updateKit, { meta: values.meta, at: '+010000-01-01T04:59:59.000Z' })
})

t.test("one operation's header lets no cache keep a GraphQL response", async (t) => {
  t.equal((await member.rest('GET', '/hours')).headers['cache-control'], 'public, max-age=60')
  const { body, headers } = await member.rest('GET', '/graphql?query={hours me{email}}')
  t.strictSame([body.data.hours, /public/.test(headers['cache-control'])], [9, false])
})

t.test('a slip is refused by name', async (t) => {
  await admin.rest('POST', '/api/charts', { sealed: true })
  for (const [path, words] of [
    ['/misspelt', 'unknown option "maxage"'],
    ['/wrapped', 'setSession takes a session'],
    ['/api/charts', 'cannot read "sealed"'],
  ]) {
    const { status, logs } = await member.rest('GET', path)
    t.equal(status, 500)
    t.match(logs[0].errors[0].cause.message, words)
  }
  const user = defineUser({ beforeSave: (changes) => ({ ...changes, disabled: true }) })
  await t.rejects(createTestApp({ user }), /beforeSave must leave an admin enabled/)
})

t.test('OpenAPI lets a client send If-Match to an operation on a record', async (t) => {
  const { paths } = (await anonymous.rest('GET', '/openapi.json')).body
  t.ok(paths['/touch/{id}'].post.parameters.some(({ name }) => name === 'If-Match'))
})
