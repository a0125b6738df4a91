// Fastify's plugins work as their own docs say, and the program's routes and decorators win.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync, gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import cookie from '@fastify/cookie'
import cors from '@fastify/cors'
import formbody from '@fastify/formbody'
import helmet from '@fastify/helmet'
import jwt from '@fastify/jwt'
import multipart from '@fastify/multipart'
import rateLimit from '@fastify/rate-limit'
import sensible from '@fastify/sensible'
import files from '@fastify/static'
import swagger from '@fastify/swagger'
import { defineEntity, resource } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'
import fp from 'fastify-plugin'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { addSite } from '../../examples/dist/site.js'
import { bearer, codesOf, createTicket, start, temporaryFolder } from '../support/app.js'

const atRoot = (t, plugin, options) =>
  start(t, { plugins: [fp(async (app) => void (await plugin(app)))], ...options })
const FORM = { 'content-type': 'application/x-www-form-urlencoded' }

function assertRefusal(t, { status, body, headers, logs }, expected, code) {
  t.strictSame(
    [status, body.code, headers['content-type'], logs.map((line) => line.errors?.map((error) => error.code))],
    [expected, code, 'application/problem+json; charset=utf-8', [[code]]],
  )
}

t.test('compress', async (t) => {
  const { app, member } = await atRoot(t, (app) => app.register(compress, { threshold: 1 }))
  const headers = { ...bearer(member.token), 'accept-encoding': 'gzip' }
  const packed = { 'content-type': 'application/json', 'content-encoding': 'gzip' }
  const {
    headers: { location },
  } = await member.rest('POST', '/api/tickets', gzipSync('{"title":"a"}'), packed)
  for (const url of [location, '/api/me', '/graphql?query={version}', '/openapi.json'])
    t.ok(JSON.parse(gunzipSync((await app.inject({ url, headers })).rawPayload)), url)
  const [full, unchanged] = await Promise.all(
    ['"0"', '"1"'].map((tag) => app.inject({ url: location, headers: { ...headers, 'if-none-match': tag } })),
  )
  t.strictSame([unchanged.statusCode, unchanged.headers.vary], [304, full.headers.vary])
  assertRefusal(t, await member.rest('POST', '/api/tickets', 'not gzip', packed), 400, 'BAD_REQUEST')
  assertRefusal(
    t,
    await member.rest('POST', '/api/tickets', '{}', { ...packed, 'content-encoding': 'x' }),
    415,
    'UNSUPPORTED_MEDIA_TYPE',
  )
  assertRefusal(
    t,
    await member.rest('POST', '/api/tickets', gzipSync(' '.repeat(2e6)), packed),
    413,
    'PAYLOAD_TOO_LARGE',
  )
})

t.test('helmet', async (t) => {
  const options = {
    frameguard: false,
    contentSecurityPolicy: { directives: { scriptSrc: ['cdn.example.com'] } },
  }
  const { anonymous, member } = await atRoot(t, (app) => app.register(helmet, options))
  for (const { headers } of [
    await member.rest('GET', '/api/me'),
    await anonymous.rest('GET', '/api/me'),
    await anonymous.rest('GET', '/nowhere'),
  ])
    t.strictSame(
      [/cdn\.example/.test(headers['content-security-policy']), headers['x-frame-options']],
      [true, undefined],
    )

  const scoped = await start(t, {
    plugins: [
      async (app) => {
        await app.register(helmet, options)
        app.get('/page', () => 'a')
      },
    ],
  })
  const frameOptions = async (path) => (await scoped.member.rest('GET', path)).headers['x-frame-options']
  t.strictSame([await frameOptions('/page'), await frameOptions('/api/me')], [undefined, 'DENY'])
})

t.test('cors', async (t) => {
  const origin = 'https://app.example.com'
  let reached = 0
  const { anonymous } = await atRoot(t, async (app) => {
    await app.register(import('@fastify/cors'), { origin })
    app.addHook('onRequest', async () => void (reached += 1))
  })
  const preflight = await anonymous.rest('OPTIONS', '/api/tickets', undefined, {
    origin,
    'access-control-request-method': 'POST',
  })
  const refused = await anonymous.rest('GET', '/api/tickets', undefined, { origin })
  t.strictSame(
    [preflight, refused].map(({ status, headers, logs }) => [
      status,
      headers['access-control-allow-origin'],
      logs.length,
    ]),
    [
      [204, origin, 1],
      [401, origin, 1],
    ],
  )
  t.equal(reached, 0, "a stranger still meets none of the program's own hooks")
  assertRefusal(t, await anonymous.rest('OPTIONS', '/api/tickets'), 400, 'BAD_REQUEST')
  await t.rejects(
    atRoot(t, (app) => app.register(cors), { corsOrigins: [origin] }),
    /CORS_ORIGINS/,
  )
})

t.test("cookie, jwt and swagger of the program's own leave Duet's login and docs alone", async (t) => {
  const { anonymous, member } = await atRoot(t, async (app) => {
    await app.register(cookie, { secret: 's'.repeat(32), parseOptions: { signed: true, path: '/own' } })
    await app.register(jwt, { secret: 'another' })
    await app.register(swagger, { openapi: { info: { title: 'Own' } } })
    app.get('/theme', (request, reply) =>
      reply.setCookie('theme', 'dark').send(request.unsignCookie(request.cookies.theme ?? '')),
    )
  })
  const theme = (await member.rest('GET', '/theme')).headers['set-cookie'].split(';')[0]
  t.match((await member.rest('GET', '/theme', undefined, { cookie: theme })).body, {
    valid: true,
    value: 'dark',
  })
  const { headers, body } = await anonymous.rest('POST', '/api/login', {
    email: member.user.email,
    password: member.password,
  })
  t.match(headers['set-cookie'], new RegExp(`^jwt=${body.token}; Path=/;`))
  t.equal((await anonymous.rest('GET', '/api/me', undefined, { cookie: `jwt=${body.token}` })).status, 200)
  for (const path of ['/openapi.json', '/docs/json'])
    t.equal((await anonymous.rest('GET', path)).body.info.title, 'Duet')
})

t.test('multipart', async (t) => {
  const size = async (request) => (await (await request.file()).toBuffer()).length
  const { member } = await atRoot(t, async (app) => {
    await app.register(multipart, { limits: { fileSize: 100 } })
    app.post('/plain', size)
    app.rest({
      method: 'POST',
      url: '/typed',
      returns: z.int(),
      handler: async ({ request }) => ok(await size(request)),
    })
  })
  for (const path of ['/plain', '/typed']) {
    const upload = (length) =>
      member.rest(
        'POST',
        path,
        `--b\r\nContent-Disposition: form-data; name="f"; filename="a"\r\n\r\n${'x'.repeat(length)}\r\n--b--\r\n`,
        { 'content-type': 'multipart/form-data; boundary=b' },
      )
    t.equal((await upload(50)).body, 50)
    assertRefusal(t, await upload(500), 413, 'PAYLOAD_TOO_LARGE')
    assertRefusal(t, await member.rest('POST', path, {}), 406, 'NOT_ACCEPTABLE')
  }
})

t.test('static', async (t) => {
  const root = temporaryFolder()
  for (const name of ['index.html', 'a.txt']) writeFileSync(join(root, name), name)
  const { anonymous, member } = await atRoot(t, (app) => app.register(files, { root }))
  t.strictSame(
    [(await member.rest('GET', '/a.txt')).body, (await anonymous.rest('GET', '/a.txt')).status],
    ['a.txt', 401],
  )
  assertRefusal(t, await member.rest('GET', '/b.txt'), 404, 'NOT_FOUND')
  assertRefusal(t, await member.rest('POST', '/b.txt'), 404, 'NOT_FOUND')
  assertRefusal(
    t,
    await member.rest('GET', '/a.txt', undefined, { 'if-match': '"x"' }),
    412,
    'PRECONDITION_FAILED',
  )
  const beyond = await member.rest('GET', '/a.txt', undefined, { range: 'bytes=50-' })
  assertRefusal(t, beyond, 416, 'RANGE_NOT_SATISFIABLE')
  t.equal(beyond.headers['content-range'], 'bytes */5')
  t.equal((await anonymous.rest('GET', '/docs')).status, 200)

  const site = await atRoot(t, (app) => addSite(app, root))
  t.strictSame(
    [
      (await site.anonymous.rest('GET', '/site/a.txt')).body,
      (await site.anonymous.rest('GET', '/api/tickets')).status,
    ],
    ['a.txt', 401],
  )

  t.equal((await site.anonymous.rest('GET', '/site/?a=b')).body, 'index.html')
  const redirecting = await atRoot(t, (app) => app.register(files, { root, prefix: '/site', redirect: true }))
  t.strictSame(
    [
      (await redirecting.member.rest('GET', '/site')).status,
      (await redirecting.member.rest('GET', '/site/')).body,
    ],
    [301, 'index.html'],
  )
  t.strictSame(
    (await member.rest('GET', '/api/tickets/')).body,
    [],
    'a wildcard takes nothing from other routes',
  )

  const listed = await atRoot(t, (app) => app.register(files, { root, wildcard: false }))
  t.equal((await listed.member.rest('GET', '/')).body, 'index.html', "in place of the ticket service's page")
})

t.test('rate-limit', async (t) => {
  const upstream = Object.assign(new Error('their limit'), { statusCode: 429 })
  const { member } = await atRoot(t, async (app) => {
    await app.register(rateLimit, { max: 2, timeWindow: 60_000, keyGenerator: ({ url }) => url })
    const errorResponseBuilder = () => ({ statusCode: 429, message: 'Slow down' })
    app.get('/own', { config: { rateLimit: { max: 1, errorResponseBuilder } } }, () => 'a')
    app.get('/hook', { config: { rateLimit: false }, preHandler: app.rateLimit({ max: 1 }) }, () => 'a')
    app.get('/upstream', () => Promise.reject(upstream))
  })
  for (const path of ['/api/me', '/api/tickets', '/own', '/hook']) {
    t.equal((await member.rest('GET', path)).status, 200)
    await member.rest('GET', path)
    const refused = await member.rest('GET', path)
    assertRefusal(t, refused, 429, 'RATE_LIMITED')
    t.ok(refused.headers['retry-after'] > 30)
  }
  for (let run = 0; run < 2; run += 1) await member.graphql('{ version }')
  t.strictSame(codesOf(await member.graphql('{ version }')), ['RATE_LIMITED'])
  assertRefusal(t, await member.rest('GET', '/upstream'), 500, 'INTERNAL')
})

t.test('sensible', async (t) => {
  const { member } = await atRoot(t, async (app) => {
    await app.register(sensible)
    app.get('/gone', (_request, reply) => reply.gone('It left'))
    app.get('/wrapped', () => Promise.reject(app.httpErrors.createError(404, new Error('/srv/secret'))))
    app.get('/broken', (_request, reply) => reply.badGateway('/srv/secret'))
    app.get('/relayed', () =>
      Promise.reject(
        Object.assign(new Error('/srv/secret'), { statusCode: 404, status: 404, code: 'FST_ERR_NOT_FOUND' }),
      ),
    )
    app.gql.query('taken', { returns: z.int(), resolve: () => app.assert(false, 409, 'Taken') })
  })
  const expected = {
    '/gone': [410, 'GONE'],
    '/wrapped': [404, 'NOT_FOUND'],
    '/broken': [500, 'INTERNAL'],
    '/relayed': [500, 'INTERNAL'],
  }
  for (const [path, outcome] of Object.entries(expected)) {
    const response = await member.rest('GET', path)
    assertRefusal(t, response, ...outcome)
    t.match(response.body.detail, /^(It left|Not Found|Internal error)$/)
  }
  t.match((await member.graphql('{ taken }')).errors, [
    { message: 'Taken', extensions: { code: 'CONFLICT' } },
  ])
})

t.test('formbody', async (t) => {
  const Seat = defineEntity({
    name: 'Seat',
    fields: { row: z.int() },
    access: { read: 'user', create: 'user' },
  })
  const { anonymous, member } = await atRoot(t, async (app) => {
    await app.register(formbody)
    await app.register(resource(Seat))
  })
  for (const body of ['row=3', '{"row":3}'])
    t.equal((await member.rest('POST', '/api/seats', body, FORM)).body.row, 3, body)
  t.equal((await member.rest('POST', '/api/seats', '{"row":"3"}', FORM)).status, 400)
  const login = String(new URLSearchParams({ email: member.user.email, password: member.password }))
  t.equal((await anonymous.rest('POST', '/api/login', login, FORM)).status, 200)
  t.equal(
    (await anonymous.rest('POST', '/api/login', login, { ...FORM, origin: 'https://other.example' })).status,
    415,
  )
})

t.test("the program's routes and decorators take the place of Duet's", async (t) => {
  const mine = () => 'mine'
  const { app, admin, member } = await atRoot(t, async (app) => {
    for (const name of 'metrics database sessions registry accounts db settings service gql rest jwt graphql swagger isUnderPressure'.split(
      ' ',
    ))
      app.decorate(name, name)
    for (const name of ['ctx', 'user', 'record']) app.decorateRequest(name, name)
    app.decorateReply('fail', mine).decorateReply('rawErrors', null)
    for (const url of ['/', '/metrics', '/docs', '/api/users/:userId', '/api/comments/']) app.get(url, mine)
    app.get('/own', (request, reply) => [request.ctx, request.user, reply.fail(), request.server.db].join())
    app.setNotFoundHandler(mine)
  })
  for (const path of ['/', '/metrics', '/docs', '/api/users/1', '/api/comments', '/nowhere'])
    t.equal((await member.rest('GET', path)).body, 'mine', path)
  t.equal((await member.rest('GET', '/own')).body, 'ctx,user,mine,db')
  await createTicket(member)
  t.equal(
    (await member.graphql('{ tickets { list { creator { id } } } }')).data.tickets.list[0].creator.id,
    member.user.id,
  )
  for (const path of ['/api/users', '/readyz', '/openapi.json'])
    t.equal((await admin.rest('GET', path)).status, 200, path)
  assertRefusal(t, await member.rest('GET', '/api/backup'), 403, 'FORBIDDEN')
  t.equal(app.metrics, 'metrics')
  await t.rejects(
    atRoot(t, (app) => app.decorate('db', 1).decorate('db', 2)),
    { code: 'FST_ERR_DEC_ALREADY_PRESENT' },
  )
})

t.test(
  'a plugin that calls ready, or sets an error handler, leaves the built-in routes as they are',
  async (t) => {
    const early = async (app) => void app.ready(() => {})
    const duet = await createTestApp({
      plugins: [fp(async (app) => void app.setErrorHandler(() => 'mine')), early],
    })
    t.teardown(duet.close)
    assertRefusal(
      t,
      await duet.anonymous.rest('POST', '/api/login', '{', { 'content-type': 'application/json' }),
      400,
      'BAD_REQUEST',
    )
  },
)
