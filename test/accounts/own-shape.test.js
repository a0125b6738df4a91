import { buildApp, defineEntity, errors, reference, resource } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'
import { err, ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { codesOf, INTERNALS, listen, start } from '../support/app.js'
import { rawSocket } from '../support/socket.js'
import { routesOf } from '../support/surface.js'

const access = { read: 'user', create: 'user' }
const Inner = defineEntity({
  name: 'Inner',
  fields: { a: z.int().default(0), outerId: reference('Outer', { inverse: 'inners' }).optional() },
  access,
})
const Outer = defineEntity({
  name: 'Outer',
  fields: { innerId: reference(Inner).optional(), innerIds: z.array(reference(Inner)).default([]) },
  access,
})
const Shown = defineEntity({ name: 'Shown', fields: { a: z.int().default(1) }, access })

async function own(app) {
  await app.register(resource(Inner, { graphql: false, path: '/v2/things' }))
  await app.register(resource(Outer, { rest: false }))
  await app.register(resource(Shown, { rest: false, graphql: false }))
  app.gql.mutation('show', {
    returns: Shown.schema,
    resolve: (_root, _args, { ctx }) => app.service(Shown).create(ctx, {}),
  })
  app.rest({
    method: 'POST',
    url: '/enter/:id',
    access: 'public',
    params: { id: z.string() },
    query: { fails: z.boolean().default(false) },
    returns: z.object({ as: z.string() }),
    handler: ({ ctx, params, query, request, reply }) =>
      app.db
        .transaction(ctx, (inside) =>
          app.accounts
            .startSession(inside, params.id)
            .andThrough(() => (query.fails ? err(errors.forbidden()) : ok())),
        )
        .map(
          (session) => (
            reply.header('set-cookie', app.accounts.cookie(request, session)),
            { as: ctx.user.value.id }
          ),
        ),
  })
  await app.register(async (shaped) => {
    shaped.formatErrors({
      schema: z.object({ why: z.string() }),
      status: ({ code, status }) => (code === 'VALIDATION_FAILED' ? 422 : status),
      body: ({ code, message, requestId, issues }) =>
        code === 'CONFLICT' ? undefined : { why: message, requestId, fields: issues.map(({ path }) => path) },
    })
    const body = z.object({ inner: z.object({ n: z.int() }) })
    shaped.rest({
      method: 'POST',
      url: '/lenient',
      ignoreUnknown: true,
      query: {},
      body,
      returns: z.json(),
      handler: ({ query, body }) => ok({ query, body }),
    })
    shaped.get('/broken', () => Promise.reject(new Error('the raw cause')))
    shaped.get('/unformattable', (_request, reply) => reply.fail(errors.conflict({ reason: 'Taken' })))
  })
}

const readToken = ({ headers }) =>
  headers['x-token'] ?? atob(/\bsid=([^;]+)/.exec(headers.cookie ?? '')?.[1] ?? '')
const { app, admin, member, other, anonymous } = await start(t, { plugins: [own], readToken })
const { paths } = (await anonymous.rest('GET', '/openapi.json')).body

t.test('a session from code of its own', async (t) => {
  const { body, headers, logs } = await anonymous.rest('POST', `/enter/${other.user.id}`)
  t.strictSame([body.as, logs[0].user_id], [other.user.id, other.user.id])
  t.equal(
    (await anonymous.rest('GET', '/api/me', undefined, { cookie: headers['set-cookie'].split(';')[0] })).body
      .id,
    other.user.id,
  )
  t.match((await anonymous.rest('POST', `/enter/${other.user.id}?fails=true`)).logs, [
    { status: 403, user_id: undefined },
  ])
  await admin.rest('PATCH', `/api/users/${other.user.id}`, { disabled: true })
  t.strictSame(
    [
      (await anonymous.rest('POST', `/enter/${other.user.id}`)).status,
      (await anonymous.rest('POST', '/enter/nobody')).status,
    ],
    [403, 404],
  )
})

t.test('a token from another place', async (t) => {
  const create = async (headers) =>
    (await anonymous.rest('POST', '/api/tickets', { title: 'a' }, headers)).status
  const foreign = { origin: 'https://evil.example' }
  const cookie = `sid=${btoa(member.token)}`
  t.strictSame(
    [
      await create({ 'x-token': member.token, cookie, ...foreign }),
      await create({ cookie }),
      await create({ cookie, ...foreign }),
    ],
    [201, 201, 403],
  )
  t.equal(await create({ 'x-token': (await member.createKey(['tickets:write'])).key }), 201)
  const socket = await rawSocket(t, await listen(app), { headers: { 'x-token': member.token } })
  t.strictSame(
    [
      socket.messages,
      (await rawSocket(t, app.listeningOrigin, { headers: { 'x-token': 'wrong' } })).ending.code,
    ],
    [[{ type: 'connection_ack' }], 4403],
  )
})

t.test('another error body, while the log keeps the raw error', async (t) => {
  const broken = await member.rest('GET', '/broken')
  t.strictSame(broken.body, { why: 'Internal error', requestId: broken.headers['x-request-id'], fields: [] })
  t.match(broken.logs, [{ status: 500, errors: [{ cause: { message: 'the raw cause' } }] }])
  t.match(await anonymous.rest('GET', '/broken'), { status: 401, body: { why: 'Log in first' } })
  t.match(await member.rest('POST', '/lenient', { inner: {} }), {
    status: 422,
    body: { fields: [['inner', 'n']] },
    logs: [{ status: 422 }],
  })
  t.match(await member.rest('GET', '/unformattable'), {
    body: { code: 'CONFLICT' },
    logs: [{ errors: [{ code: 'CONFLICT' }, { code: 'INTERNAL' }] }],
  })
  t.equal(
    (await anonymous.rest('GET', '/api/me')).body.code,
    'UNAUTHENTICATED',
    'other routes keep the usual one',
  )
  t.match(paths['/lenient'].post.responses[422], {
    description: 'VALIDATION_FAILED',
    content: { 'application/json': { schema: { required: ['why'] } } },
  })
})

t.test('a route that ignores unknown input', async (t) => {
  const { body } = await member.rest('POST', '/lenient?utm=1', { inner: { n: 1, more: 2 }, role: 'ADMIN' })
  t.strictSame(body, { query: {}, body: { inner: { n: 1 } } })
  t.notMatch(JSON.stringify(paths['/lenient'].post.requestBody), 'additionalProperties')
})

t.test('an entity without routes or GraphQL, or at a path of its own', async (t) => {
  t.match((await member.rest('POST', '/v2/things', {})).headers.location, /^\/v2\/things\/\w+$/)
  t.strictSame(
    routesOf(app).filter(([, path]) => /inner|outer|shown/.test(path)),
    [],
  )
  const { schema } = app[INTERNALS].executor
  t.strictSame(
    Object.keys(schema.getTypeMap()).filter((name) => /Inner|Shown/.test(name)),
    ['Shown'],
  )
  t.strictSame(
    Object.keys(schema.getType('Outer').getFields())
      .filter((name) => /inner/.test(name))
      .sort(),
    ['innerId', 'innerIds'],
  )
  t.strictSame((await member.graphql('mutation { show { a creator { id } } }')).data.show, {
    a: 1,
    creator: { id: member.user.id },
  })
  t.throws(() => resource(Shown, { path: 'things' }), /path: must be a path/)
  t.throws(() => resource(Shown, { path: '/things', rest: false }), /path: with "rest: false"/)
})

t.test('without the account and user routes', async (t) => {
  const bare = await createTestApp({ omit: ['accounts', 'users'] })
  t.teardown(() => bare.close())
  t.strictSame(
    routesOf(bare.app).filter(([, path]) => path.startsWith('/api') && !path.startsWith('/api/system/')),
    [
      ['POST', '/api/batch'],
      ['GET', '/api/backup'],
      ['GET', '/api/requests/:id'],
      ['HEAD', '/api/requests/:id'],
    ],
  )
  const client = await bare.login('ADMIN')
  t.strictSame(
    Object.keys(bare.app[INTERNALS].executor.schema.getQueryType().getFields()).filter(
      (name) => !name.startsWith('system'),
    ),
    ['version'],
  )
  t.strictSame(codesOf(await client.graphql('mutation { logout }')), ['VALIDATION_FAILED'])
  await t.rejects(buildApp({ omit: ['login'] }), /omit.0: must be one of accounts, users/)

  const { member } = await start(t, { omit: ['users'] })
  const created = await member.graphql(
    'mutation { tickets { createTicket(input: { title: "a" }) { creator { name } } } }',
  )
  t.strictSame(
    [created.data.tickets.createTicket.creator.name, (await member.rest('GET', '/api/users')).status],
    ['Test member', 404],
  )
})
