// Every option and value works, or is refused by name.
import { buildApp, defineEntity, defineError, reference, resource, tickets } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { start } from '../support/app.js'
import { duet } from '../support/process.js'

const text = z.string()
const access = { read: 'user', create: 'user', update: 'user', delete: 'user' }
const thing = (definition) => defineEntity({ name: 'Thing', fields: { text }, access, ...definition })
const field = (a) => () => thing({ fields: { a } })
const withApp = (use) => () => createTestApp({ plugins: [async (app) => use(app)] })
const route = (spec) =>
  withApp((app) => app.rest({ method: 'POST', url: '/x', handler: () => ok(), ...spec }))
const query = (spec) =>
  withApp((app) => app.gql.query('x', { returns: text, resolve: () => ok(''), ...spec }))
const kinds = ['card', 'cash'].map((kind) => z.object({ kind: z.literal(kind) }))
const tree = z.object({
  get children() {
    return z.array(tree)
  },
})

const REFUSALS = [
  [() => reference('Thing', { onDelete: 'setnull' }), /onDelete.*not "setnull"/],
  [() => reference('Thing', { ondelete: 'cascade' }), /unknown option "ondelete"/],
  [() => reference('Thing', { inverse: 'a b' }), /inverse/],
  [() => reference(undefined), /import each other/],
  [() => thing({ hidden: 'text' }), /Thing.hidden: must be a list/],
  [() => thing({ fields: z.object({ text }) }), /\.shape/],
  [() => thing({ access: { list: 'user' } }), /Thing.access: unknown option "list"/],
  [() => thing({ access: 'admin' }), /Thing.access/],
  [() => thing({ visible: { text: 'admin' } }), /Thing.visible.text/],
  [() => thing({ computed: { a: { type: text, getter() {} } } }), /"getter"/],
  [() => thing({ migrations: [{ name: 'a', up() {}, down() {} }] }), /"down"/],
  [() => thing({ cache: { maxAge: 5, scope: 'privat' } }), /cache.scope/],
  [() => thing({ filters: ['createdAt'] }), /only what is declared in "fields"/],
  [() => thing({ name: 'String' }), /scalar.*another/],
  [field(z.enum(['a']).meta({ enumItems: { b: { name: 'B' } } })), /names "b"/],
  [field(z.enum(['a']).meta({ enumItems: { a: { nam: 'B' } } })), /"nam"/],
  [field(z.int().default(() => Date.now())), /Thing.a: the default.*32 bits/],
  [field(text.default(null)), /Thing.a: the default/],
  [field(text.prefault(5)), /Thing.a: the default/],
  [field(z.object({ b: text }).default({ b: '', c: 1 })), /Thing.a: the default/],
  [field(z.object({ b: z.date().default('2024-01-01') })), /Thing.a.b: the default/],
  [() => thing({ fields: { aId: reference('Thing').default('x') } }), /Thing.aId: the default/],
  [
    withApp((app) => app.register(resource(field(text.refine(async () => false).default('x'))()))),
    /Thing.a: the default/,
  ],
  [field(z.discriminatedUnion('kind', kinds)), /a union of object values.*z.json/],
  [field(text.transform((value) => value.trim())), /overwrite/],
  [field(text.catch('')), /\.default/],
  [field(z.null()), /nullable/],
  [field(tree), /cannot contain itself/],
  [() => resource(thing(), { omit: ['remove'] }), /omit.*not "remove"/],
  [() => resource(thing(), { omit: 'delete' }), /omit/],
  [() => resource(thing(), { noDb: 'false' }), /noDb/],
  [() => resource(thing(), { prefix: '/v1' }), /unknown option "prefix"/],
  [withApp((app) => app.register(resource(thing()), { omit: ['delete'] })), /unknown option "omit"/],
  [withApp((app) => app.register(resource(thing(), { operations: () => ({ remove() {} }) }))), /"remove"/],
  [withApp((app) => app.register(resource(thing(), { operations: async () => ({}) }))), /async/],
  [() => defineError({ code: 'A', status: 400, message: '', level: 'fatal' }), /level/],
  [() => defineError({ code: 'A', status: 400, message: '', detail() {} }), /"detail"/],
  [route({ acess: 'admin' }), /POST \/x: unknown option "acess"/],
  [route({ access: 'owner' }), /access.*not "owner"/],
  [route({ params: { id: text } }), /"id" must be both/],
  [route({ method: 'GET', body: text }), /no body/],
  [route({ query: { a: z.object({ text }) } }), /query.a: a URL/],
  [route({ query: z.object({ text }) }), /\.shape/],
  [query({ acces: 'admin' }), /gql.query\(x\): unknown option "acces"/],
  [query({ access: 'Admin' }), /not "Admin"/],
  [query({ returns: undefined }), /returns/],
  [withApp((app) => app.gql.directive('x', { resolve() {}, locations: [] })), /"locations"/],
  [
    withApp((app) =>
      app.gql.builder.queryField('x', (t) => t.string({ extensions: { duet: { acess: 'admin' } } })),
    ),
    /Query.x.*"acess"/,
  ],
  [withApp((app) => app.onRequestLog('x')), /onRequestLog/],
  [() => buildApp({ dataDir: null }), /"dataDir" cannot be null/],
  [() => buildApp({ constructor: 1 }), /"constructor"/],
  [() => buildApp({ logStream: 'file.log' }), /logStream/],
  [() => createTestApp({ plugin: [] }), /"plugin"/],
  [() => createTestApp({ logStream: process.stdout }), /logStream/],
]

t.test('refusals', async (t) => {
  for (const [attempt, message] of REFUSALS)
    await t.rejects(async () => attempt(), { name: 'StartError', message }, String(message))
  t.match(await duet(['backup', 'file', '--plugin', 'x.js']), { code: 2, stderr: /--plugin goes with/ })
})

t.test('a prefix moves the routes', async (t) => {
  const duet = await createTestApp({
    plugins: [
      async (app) => app.register(resource(thing()), { prefix: '/v1' }),
      async (app) => app.register(tickets, { prefix: '/desk/' }),
    ],
  })
  t.teardown(duet.close)
  const user = await duet.login()
  t.match(
    (await user.rest('POST', '/v1/api/things', { text: 'a' })).headers.location,
    /^\/v1\/api\/things\/\w+$/,
  )
  const paths = ['/api/things', '/desk/api/tickets', '/desk/hello', '/hello']
  t.strictSame(
    await Promise.all(paths.map(async (path) => (await user.rest('GET', path)).status)),
    [404, 200, 200, 404],
  )
})

t.test('a slip in a service call or a rule reaches no record', async (t) => {
  let verdict = true
  const Thing = thing({ access: { ...access, read: () => verdict } })
  const { app, member } = await start(t, { plugins: [resource(Thing)] })
  const [ctx, things] = [app.systemCtx(), app.service(Thing)]
  const { id } = (await things.create(ctx, { text: 'a' })).value
  t.match((await things.delete(ctx, id, { ifversion: 9 })).error.issues, [{ path: ['ifversion'] }])
  t.equal((await things.delete(ctx, id, 9)).error.code, 'VALIDATION_FAILED')
  t.equal((await things.delete(ctx, id, { ifVersion: async () => false })).error.code, 'VERSION_MISMATCH')
  t.match((await things.list(ctx, { filters: { text: 'b' } })).error.issues, [{ path: ['filters'] }])
  for (verdict of [0, '', 'no', ok(0), new Date(), [false], { ownrId: null }])
    t.strictSame(
      [
        (await member.rest('GET', '/api/things')).status,
        (await member.rest('GET', `/api/things/${id}`)).status,
      ],
      [500, 500],
    )
})

t.test('a default or beforeSave that goes wrong later stores nothing', async (t) => {
  let count = 1
  const Thing = thing({
    fields: { n: z.int().default(() => count), userId: reference('User').default('0'.repeat(28)) },
    beforeSave: (changes) => (changes.n === 7 ? { ...changes, n: 'seven' } : changes),
  })
  const { member } = await start(t, { plugins: [resource(Thing)] })
  const add = async (fields) => (await member.rest('POST', '/api/things', fields)).status
  const userId = member.user.id
  t.equal(await add({}), 400)
  count = 2 ** 40
  t.strictSame(
    [await add({ userId }), await add({ userId, n: 7 }), (await member.rest('GET', '/api/things')).body],
    [500, 500, []],
  )
})
