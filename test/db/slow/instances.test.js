// Two processes on one database server.
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { bearer, temporaryFolder, times, until } from '../../support/app.js'
import { DUET, duet, listAll, serve } from '../../support/process.js'
import { breakableWire, requireServer, startServer } from '../../support/server.js'
import { rawSocket, wsClient } from '../../support/socket.js'

await requireServer(t)
const { env, sql } = await startServer(t)
const wire = await breakableWire(t, env.DB_URL)
const [one, two] = await Promise.all([
  serve(t, { env: { ...env, ADMIN_EMAIL: 'one@example.com' } }),
  serve(t, { env: { ...env, ADMIN_EMAIL: 'two@example.com', DB_URL: wire.url } }),
])
const sessions = await Promise.all(
  ['one', 'two'].map((name) => one.login({ email: `${name}@example.com`, password: 'a test password' })),
)
const admin = sessions.find(({ token }) => token)
const adminOnTwo = two.as(admin.token)
const statusOnTwo = async (token, path = '/no-db/tickets') => (await two.as(token)('GET', path)).status

let users = 0
async function newUser() {
  const account = { email: `user${++users}@example.com`, password: 'long enough' }
  const { id } = (await admin('POST', '/api/users', { ...account, name: 'A user' })).body
  return Object.assign(await one.login(account), { id })
}

async function watchOnTwo(t) {
  const seen = wsClient(t, two.url, admin.token).collect('subscription { ticketEvents { __typename } }')
  await until(async () => (await adminOnTwo('GET', '/metrics')).body.includes('duet_subscriptions_open 1'))
  return () => seen.results.map(({ data }) => data.ticketEvents.__typename)
}

t.test('starting together, they make one admin', async (t) => {
  t.equal((await adminOnTwo('GET', '/api/users')).body.length, 1)
})

t.test('writes and events reach the other instance', async (t) => {
  const events = await watchOnTwo(t)
  const url = `/api/tickets/${(await admin('POST', '/api/tickets', { title: '0' })).body.id}`
  for (let round = 1; round <= 20; round += 1) {
    const [writer, reader] = round % 2 ? [admin, adminOnTwo] : [adminOnTwo, admin]
    await writer('PATCH', url, { title: `${round}` })
    t.equal((await reader('GET', url)).body.title, `${round}`)
  }
  const race = async (headers) =>
    (await times(20, (n) => [admin, adminOnTwo][n % 2]('PATCH', url, {}, headers))).filter(
      ({ status }) => status === 200,
    ).length
  t.strictSame([await race({ 'if-match': '"21"' }), await race()], [1, 20])
  t.equal((await admin('DELETE', url)).body.version, 42)
  await until(() => events().includes('TicketDeleted'))
  t.strictSame(events(), ['TicketCreated', ...Array(41).fill('TicketUpdated'), 'TicketDeleted'])
})

t.test('so do logouts and disabled users', async (t) => {
  const [leaver, disabled] = [await newUser(), await newUser()]
  t.strictSame([await statusOnTwo(leaver.token), await statusOnTwo(disabled.token)], [200, 200])
  const socket = await rawSocket(t, two.url, { init: bearer(disabled.token) })
  await leaver('POST', '/api/logout')
  await admin('PATCH', `/api/users/${disabled.id}`, { disabled: true })
  for (const { token } of [leaver, disabled])
    t.ok(await until(async () => (await statusOnTwo(token)) === 401))
  t.equal((await until(() => socket.ending)).code, 4403)
})

t.test("and another client's change of a user, which leaves the version as it is", async (t) => {
  const { id, token } = await newUser()
  t.equal(await statusOnTwo(token), 200)
  const socket = await rawSocket(t, two.url, { init: bearer(token) })
  await sql(`UPDATE user:\`${id}\` SET disabled = true`)
  t.equal((await until(() => socket.ending)).code, 4403)
  t.equal(await statusOnTwo(token), 401)
})

for (const mode of ['cut', 'silent']) {
  t.test(`while the wire is ${mode}, requests fail, and afterwards the instance catches up`, async (t) => {
    const [leaver, disabled] = [await newUser(), await newUser()]
    const { id, key } = (await admin('POST', '/api/me/keys', { name: 'A job', scopes: ['all'] })).body
    for (const token of [leaver.token, disabled.token, key])
      await until(async () => (await statusOnTwo(token)) === 200)
    const events = await watchOnTwo(t)
    wire.set(mode)
    const refused = await adminOnTwo('GET', '/api/tickets')
    t.strictSame(
      [refused.status, refused.body.code, refused.headers.get('retry-after')],
      [503, 'UNAVAILABLE', '1'],
    )
    t.notMatch(JSON.stringify(refused.body), /database|socket|127\.0/i)
    t.strictSame(
      [await statusOnTwo(undefined, '/readyz'), await statusOnTwo(undefined, '/healthz')],
      [503, 200],
    )
    t.match((await adminOnTwo('GET', '/metrics')).body, /^duet_db_up 0$/m)
    t.equal((await adminOnTwo('POST', '/no-db/tickets', { title: 'a', assigneeId: leaver.id })).status, 201)
    await leaver('POST', '/api/logout')
    await admin('PATCH', `/api/users/${disabled.id}`, { disabled: true })
    await admin('DELETE', `/api/me/keys/${id}`)

    wire.set('open')
    await until(async () => (await statusOnTwo(undefined, '/readyz')) === 200)
    t.strictSame(
      [await statusOnTwo(leaver.token), await statusOnTwo(disabled.token), await statusOnTwo(key)],
      [401, 401, 401],
    )
    await admin('POST', '/api/tickets', { title: 'Afterwards' })
    t.equal(await until(() => events()[0]), 'TicketCreated')
  })
}

t.test('a request is found from either instance', async (t) => {
  const id = (await admin('GET', '/api/tickets/none')).body.req_id
  for (const client of [admin, adminOnTwo])
    t.match((await client('GET', `/api/requests/${id}`)).body, {
      req_id: id,
      pid: one.child.pid,
      errors: [{ code: 'NOT_FOUND' }],
    })
  t.equal((await adminOnTwo('GET', '/api/requests/none')).status, 404)
})

t.test('the lost connections are logged with their causes, and counted', async (t) => {
  const losses = two.lines().filter(({ msg }) => msg === 'database connection lost')
  t.match(
    losses.map(({ cause }) => cause.message),
    [/closed with code 1006|ECONNRESET|EPIPE/, 'the server does not answer'],
  )
  const { body } = await adminOnTwo('GET', '/metrics')
  for (const line of [
    /^duet_db_up 1$/m,
    /^duet_db_reconnects_total 2$/m,
    /^duet_db_call_duration_seconds_count [1-9]/m,
  ])
    t.match(body, line)
})

t.test('a password that the command resets ends the sessions on a running instance', async (t) => {
  const user = await newUser()
  t.equal((await duet(['reset-password', `user${users}@example.com`], { env })).code, 0)
  t.ok(await until(async () => (await statusOnTwo(user.token)) === 401))
})

t.test('a write whose answer is lost is not repeated', async (t) => {
  const count = async () =>
    (await listAll(admin, '/api/tickets')).filter(({ title }) => title === 'Once').length
  wire.set('deaf')
  const { body } = await adminOnTwo('POST', '/api/tickets', { title: 'Once' })
  t.match(body, { code: 'UNAVAILABLE', outcome: 'unknown' })
  wire.set('open')
  await until(async () => (await statusOnTwo(undefined, '/readyz')) === 200)
  t.equal(await count(), 1)
})

t.test('backup and restore work through a server, and an instance stops cleanly', async (t) => {
  const { cwd, code } = await duet(['backup', 'file'], { env })
  t.equal(code, 0)
  const copy = { ...env, DB_DATABASE: `${env.DB_DATABASE}-copy` }
  t.equal((await duet(['restore', 'file'], { env: copy, cwd })).code, 0)
  const third = await serve(t, { env: copy })
  t.strictSame(await listAll(third.as(admin.token), '/api/tickets'), await listAll(admin, '/api/tickets'))
  t.equal((await third.stop()).code, 0)
})

t.test('starting together, they migrate once', async (t) => {
  const cwd = temporaryFolder()
  const startWith = (file, migrations) => {
    writeFileSync(
      join(cwd, file),
      `import { appendFileSync } from 'node:fs'
      import { defineEntity, resource } from ${JSON.stringify(import.meta.resolve('fastify-duet'))}
      import { z } from ${JSON.stringify(import.meta.resolve('zod'))}
      export default resource(defineEntity({ name: 'Note', fields: { text: z.string() }, access: { read: 'user', create: 'user' }, migrations: ${migrations} }))`,
    )
    return serve(t, { env, cwd, args: [DUET, 'serve', '--plugin', file] })
  }
  const old = await startWith('old.mjs', '[]')
  await old.as(admin.token)('POST', '/api/notes', { text: 'a' })
  await old.stop()
  appendFileSync(join(cwd, 'runs'), '')
  const migrations = `[{ name: 'mark', up: ({ text }) => (appendFileSync('runs', 'ran '), { text: text + '!' }) }]`
  for (const instance of await times(3, (n) => startWith(`new${n}.mjs`, migrations))) {
    t.equal((await instance.as(admin.token)('GET', '/api/notes')).body[0].text, 'a!')
  }
  t.equal(readFileSync(join(cwd, 'runs'), 'utf8'), 'ran ')
})
