import { gunzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import { defineEntity, errors, reference, resource } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'
import { err } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { readSettings } from '../../dist/src/core/settings/settings.js'
import { RecentLines } from '../../dist/src/services/requests/recent-lines.js'
import { start, times } from '../support/app.js'
import { plugins } from '../support/console.js'

const entity = (name, access) => defineEntity({ name, fields: { text: z.string() }, access })

t.test("an admin gets a request's line, as the log has it", async (t) => {
  const { app, admin, member } = await start(t, { plugins })
  app.onRequestLog(() => ({ tenant: 'a', secret: 'b' }))
  for (const {
    logs: [line],
  } of [
    await member.rest('GET', '/broken'),
    await member.rest('GET', '/api/me'),
    await member.graphql('{ no }'),
  ]) {
    const { body } = await admin.rest('GET', `/api/requests/${line.req_id}`)
    t.strictSame({ ...body, time: 0 }, { ...line, time: 0, jobs: [], changes: [] })
    t.equal((await member.rest('GET', `/api/requests/${line.req_id}`)).status, 403)
    t.equal((await admin.rest('GET', `/api/requests/${line.req_id.slice(0, 8)}`)).status, 404)
  }
  const quiet = await start(t, { logLevel: 'silent' })
  const id = (await quiet.member.rest('GET', '/api/me')).headers['x-request-id']
  t.match((await quiet.admin.rest('GET', `/api/requests/${id}`)).body, { path: '/api/me', level: 30 })
})

t.test('a line that is too long keeps its first errors', async (t) => {
  const failing = async (app) =>
    app.gql.query('fails', {
      args: { size: z.int() },
      returns: z.int(),
      resolve: (_root, { size }) => err(errors.internal({ cause: Array(size).fill('é'.repeat(10_000)) })),
    })
  const { admin } = await start(t, { plugins: [failing] })
  const lineOf = async (size) => {
    const { headers } = await admin.graphql(
      `{ ${Array.from({ length: 40 }, (_, n) => `a${n}: fails(size: ${size})`)} }`,
    )
    return (await admin.rest('GET', `/api/requests/${headers['x-request-id']}`)).body
  }
  t.match(await lineOf(1), {
    path: '/graphql',
    errors: { length: 10, 0: { cause: [/é/] } },
    errors_left_out: 30,
  })
  t.match(await lineOf(14), {
    path: '/graphql',
    errors: [{ code: 'INTERNAL', cause_omitted: true }],
    errors_left_out: 39,
  })
})

t.test('the lines fit in 16 MiB, and no fate pushes out another', async (t) => {
  const lines = new RecentLines()
  const add = (id, fate) =>
    lines.add({ req_id: id, status: 200, duration_ms: 1, path: 'é'.repeat(1000) }, 'info', fate)
  const fates = ['fault', 'refusal', 'success']
  for (const fate of fates) for (let n = 0; n < 10_000; n += 1) add(`${fate} ${n}`, fate)
  const held = fates.flatMap((fate) => lines.latest(fate, Infinity))
  const bytes = held.reduce((sum, line) => sum + Buffer.byteLength(JSON.stringify(line)), 0)
  t.ok(bytes > 14 * 2 ** 20 && bytes <= 16 * 2 ** 20, `${bytes} bytes`)
  for (const fate of fates)
    t.match([lines.find(`${fate} 0`), lines.find(`${fate} 9999`)], [undefined, { req_id: `${fate} 9999` }])
})

t.test('the last hour is counted by the minute', async (t) => {
  const { admin, member } = await start(t, { plugins })
  const { now } = Date
  t.teardown(() => void (Date.now = now))
  const startsAt = now()
  const at = (minutes) => (Date.now = () => startsAt + minutes * 60_000)
  at(0)
  await member.rest('GET', '/broken')
  at(60)
  await times(3, () => member.rest('GET', '/api/me'))
  await Promise.all([member.rest('GET', '/broken'), member.graphql('{ no }')])
  const { minutes, failures } = (await admin.rest('GET', '/console/-/data/requests')).body
  t.equal(minutes.length, 60)
  t.match(
    minutes.filter(({ median }) => median !== null),
    { length: 1, 0: { success: 3, refusal: 1, fault: 1 } },
  )
  t.strictSame(failures.map(({ code }) => code).sort(), ['INTERNAL', 'INTERNAL', 'VALIDATION_FAILED'])
})

t.test('a caller is told only of what they may read', async (t) => {
  const { admin, member, anonymous } = await start(t, {
    plugins: [
      resource(entity('Memo', { read: (user) => user.role === 'ADMIN', create: 'user' })),
      resource(entity('Notice', { read: 'public', create: 'admin' }), { path: '/v2/notices' }),
      resource(defineEntity({ name: 'Secret', fields: { aboutId: reference('Notice') } }), { rest: false }),
    ],
  })
  const described = async (client) =>
    (await client.rest('GET', '/console/-/data/service')).body.caller?.entities
      .slice(2)
      .map(({ path, create }) => [path, Boolean(create)])
  t.equal(await described(anonymous), undefined)
  t.strictSame(await described(member), [
    ['/v2/notices', false],
    ['/api/users', false],
  ])
  t.strictSame(await described(admin), [
    ['/api/memos', true],
    ['/v2/notices', true],
    ['/api/users', true],
  ])
  t.notMatch(
    JSON.stringify((await member.rest('GET', '/console/-/data/service')).body),
    /secret[^"]|"Secret|aboutId|memo/i,
  )
  const { id } = (await admin.rest('POST', '/api/memos', { text: 'a' })).body
  t.equal((await member.rest('GET', `/console/-/data/rights/Memo/${id}`)).status, 404)
})

t.test('the page loads at most 150 KB, from the service alone', async (t) => {
  const { app } = await start(t, { plugins: [compress], about: { name: '</title><script>', version: '1' } })
  const page = await app.inject('/console/tickets/new')
  t.match(
    page.headers['content-security-policy'],
    /^default-src 'none'; script-src 'self'; style-src 'self';/,
  )
  t.notMatch(page.body, '<script>')
  const urls = [...page.body.matchAll(/(?:href|src)="(.*?)"/g)].map(([, url]) => url)
  let bytes = 0
  for (const url of urls) {
    const { rawPayload, headers } = await app.inject({ url, headers: { 'accept-encoding': 'br, gzip' } })
    bytes += rawPayload.length
    t.equal(String(gunzipSync(rawPayload)), (await app.inject(url)).body, url)
    t.equal((await app.inject({ url, headers: { 'if-none-match': headers.etag } })).statusCode, 304)
  }
  t.ok(urls.length === 3 && bytes < 150_000, `${bytes} bytes`)
})

t.test('it can be turned off, and gives way to the program', async (t) => {
  const statuses = async (options, ...urls) => {
    const { login, close } = await createTestApp(options)
    t.teardown(close)
    const admin = await login('ADMIN')
    const id = (await admin.rest('GET', '/api/me')).headers['x-request-id']
    const answers = await Promise.all([...urls, `/api/requests/${id}`].map((url) => admin.rest('GET', url)))
    return answers.map(({ status, headers }) => headers.location ?? status)
  }
  t.strictSame(await statuses({ publicUrl: 'https://example.com/desk' }, '/', '/console/'), [
    '/desk/console',
    200,
    200,
  ])
  t.strictSame(
    await statuses({ console: false }, '/', '/console', '/console/-/data/service'),
    [404, 404, 404, 404],
  )
  const own = async (app) => {
    for (const url of ['/console', '/*']) app.get(url, (_request, reply) => reply.code(202).send())
    await app.register(resource(entity('Request', { read: 'user' })))
  }
  t.strictSame(await statuses({ plugins: [own] }, '/', '/console', '/console/tickets'), [202, 202, 202, 404])
  const byParameter = async (app) => app.get('/api/:kind/:id', (_request, reply) => reply.code(202).send())
  t.strictSame(await statuses({ plugins: [byParameter] }), [202])
  t.strictSame(
    ['/dev/console', 'off'].map((text) => readSettings({}, { CONSOLE: text }).console),
    [true, false],
  )
})
