import { defineEntity, errors, reference, resource } from 'fastify-duet'
import { err, ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { codesOf, start } from '../support/app.js'

const Lamp = defineEntity({
  name: 'Lamp',
  fields: { name: z.string() },
  access: { read: 'owner', create: 'user', update: 'owner' },
})
const echo = (_ctx, input) => ok(input)
const input = {
  id: z.string(),
  count: z.int().positive(),
  note: z.string().optional(),
  at: z.date().optional(),
}

async function plugin(app) {
  await app.register(resource(Lamp))
  app.accounts.addScope('lamps:dim')
  const returns = z.object(input)
  app.operation({
    name: 'dim',
    method: 'POST',
    url: '/lamps/:id/dim',
    input,
    returns,
    scope: 'lamps:dim',
    on: Lamp,
    run: echo,
  })
  app.operation({
    name: 'peek',
    method: 'GET',
    url: '/lamps/:id/peek',
    input,
    returns,
    access: 'admin',
    run: echo,
  })
  app.operation({
    name: 'ring',
    operationId: 'ringTheBell',
    method: 'PUT',
    url: '/bell',
    input: { fails: z.boolean().default(false) },
    errors: [errors.conflict],
    run(_ctx, { fails }, { setHeader, setCookie }) {
      if (fails) return err(errors.conflict({ reason: 'It is ringing' }))
      setHeader('x-rung', 'yes')
      setCookie('bell', 'a b', { maxAge: 5 })
      return ok()
    },
  })
  const left = z.object({ left: z.int().min(0) })
  app.operation({ name: 'misfit', method: 'GET', url: '/misfit', returns: left, run: () => ok({ left: -1 }) })
  app.operation({
    name: 'nested',
    method: 'GET',
    url: '/nested',
    returns: left,
    run: () => ok(Promise.resolve(ok({ left: 1, more: 2 }))),
  })
}

const { admin, member, anonymous } = await start(t, { plugins: [plugin] })
const DIM =
  'mutation ($count: Int!) { dim(id: "a", count: $count, note: null, at: "2024-05-01 12:00:00+0200") { id count note at } }'

t.test('one definition takes the same input, and gives the same answer, on both transports', async (t) => {
  const at = '2024-05-01T10:00:00.000Z'
  const body = { count: 2, note: null, at: '2024-05-01 12:00:00+0200' }
  t.strictSame((await member.rest('POST', '/lamps/a/dim', body)).body, { id: 'a', count: 2, at })
  t.strictSame((await member.graphql(DIM, { count: 2 })).data, { dim: { id: 'a', count: 2, note: null, at } })
  t.strictSame((await admin.rest('GET', '/lamps/a/peek?count=2&at=2024-05-01+12:00:00+0200')).body, {
    id: 'a',
    count: 2,
    at,
  })
  t.strictSame((await admin.graphql('{ peek(id: "a", count: 2) { count } }')).data, { peek: { count: 2 } })
  for (const wrong of [{ count: 0 }, { count: 2 ** 31 }, { count: 1, id: 'b' }, undefined])
    t.equal((await member.rest('POST', '/lamps/a/dim', wrong)).body.code, 'VALIDATION_FAILED')
  t.strictSame(codesOf(await member.graphql(DIM, { count: 0 })), ['VALIDATION_FAILED'])
  t.strictSame(
    [(await member.rest('GET', '/nested')).body, (await member.graphql('{ nested { left } }')).data.nested],
    [{ left: 1 }, { left: 1 }],
  )
})

t.test('its rule and its scope guard both', async (t) => {
  const [right, wrong] = [await member.createKey(['lamps:dim']), await member.createKey(['lamps:read'])]
  for (const [client, code] of [
    [anonymous, 'UNAUTHENTICATED'],
    [wrong, 'FORBIDDEN'],
    [right, undefined],
  ]) {
    t.equal((await client.rest('POST', '/lamps/a/dim', { count: 1 })).body.code, code)
    t.equal(codesOf(await client.graphql(DIM, { count: 1 }))[0], code)
  }
  t.match((await member.rest('GET', '/lamps/a/peek?count=1')).logs, [
    { errors: [{ code: 'FORBIDDEN', rule: /peek/ }] },
  ])
  t.match((await member.graphql('{ peek(id: "a", count: 1) { id } }')).logs, [
    { errors: [{ code: 'FORBIDDEN', rule: /peek/ }] },
  ])
})

t.test('it sets headers and cookies, and fails with its own error', async (t) => {
  const headers = { 'x-rung': 'yes', 'set-cookie': /^bell=a%20b; Max-Age=5; Path=\/; HttpOnly; SameSite=Lax/ }
  t.match(await member.rest('PUT', '/bell'), { status: 204, headers })
  t.match(await member.graphql('mutation { ring }'), { data: { ring: true }, headers })
  t.equal((await member.rest('PUT', '/bell', { fails: true })).status, 409)
  t.strictSame(codesOf(await member.graphql('mutation { ring(fails: true) }')), ['CONFLICT'])
})

t.test('it is in OpenAPI, and offered in the console to those who may run it', async (t) => {
  const { paths } = (await anonymous.rest('GET', '/openapi.json')).body
  t.match(paths['/bell'].put, { operationId: 'ringTheBell', responses: { 204: {}, 409: {} } })
  t.match(paths['/lamps/{id}/dim'].post, { operationId: 'dim', parameters: [{ name: 'id', in: 'path' }] })
  const namesFor = async (client) =>
    (await client.rest('GET', '/console/-/data/service')).body.caller.operations.map(({ name }) => name)
  t.strictSame(await namesFor(member), ['dim', 'ring', 'misfit', 'nested'])
  t.ok((await namesFor(admin)).includes('peek'))
})

t.test('input is never dropped, references are checked, and If-Match holds', async (t) => {
  async function lamps(app) {
    await app.register(resource(Lamp))
    const input = { force: z.boolean().default(false) }
    app.operation({ name: 'clear', method: 'DELETE', url: '/lamps', input, run: () => ok() })
    app.operation({
      name: 'rename',
      method: 'POST',
      url: '/lamps/:id/name',
      input: {
        id: reference(Lamp),
        name: z.string().default('Lamp'),
        like: z.array(reference(Lamp)).optional(),
      },
      run: (ctx, { id, name }) => app.service(Lamp).update(ctx, id, { name }),
    })
  }
  const { admin, member } = await start(t, { plugins: [lamps] })
  const make = async (client) => (await client.rest('POST', '/api/lamps', { name: 'a' })).body.id
  const [own, hidden] = [await make(member), await make(admin)]
  const url = `/lamps/${own}/name`
  t.match((await member.rest('DELETE', '/lamps', { force: true })).body.issues, [{ message: /query string/ }])
  t.match((await member.rest('POST', `${url}?name=b`)).body.issues, [{ path: ['name'], message: /body/ }])
  t.equal((await member.rest('DELETE', '/lamps?force=true', {})).status, 204)

  t.equal((await member.rest('POST', `/lamps/${hidden}/name`)).status, 404)
  const issues = [{ path: ['like', 1], code: 'unknown_reference' }]
  t.match((await member.rest('POST', url, { like: [own, hidden] })).body, { issues })
  t.match(await member.graphql(`mutation { rename(id: "${own}", like: ["${own}", "${hidden}"]) }`), {
    errors: [{ extensions: { issues } }],
  })

  t.equal((await member.rest('POST', url, { name: 'b', like: [own] }, { 'if-match': '"1"' })).status, 204)
  t.equal((await member.rest('POST', url, { name: 'c' }, { 'if-match': '"1"' })).status, 412)
})

t.test('in a test, a value that does not fit is reported', async (t) => {
  const logs = [
    {
      errors: [
        { code: 'INTERNAL', cause: { message: /misfit gave a value that does not fit. returns.left/ } },
      ],
    },
  ]
  t.match(await member.rest('GET', '/misfit'), { status: 500, logs })
  t.match(await member.graphql('{ misfit { left } }'), { logs })
})

t.test('a definition that cannot work stops the start, by name', async (t) => {
  const spec = { name: 'go', method: 'POST', url: '/go', run: echo }
  for (const [change, message] of [
    [{ url: '/go/:id' }, /operation\(go\): "id" is in the URL/],
    [{ on: Lamp }, /needs an "id"/],
    [{ on: Lamp, input: { id: z.string() } }, /not registered/],
    [{ handler: echo }, /handler/],
    [{ scope: 'none' }, /no scope "none"/],
  ])
    await t.rejects(start(t, { plugins: [async (app) => app.operation({ ...spec, ...change })] }), message)
})
