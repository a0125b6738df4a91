// The steps of docs/servers.md, on a real server.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import t from 'tap'
import { until } from '../../support/app.js'
import { blocks, read } from '../../support/docs.js'
import { needsNginx, startNginx } from '../../support/nginx.js'
import { DUET, duet, freePort, httpClient, serve } from '../../support/process.js'
import { requireServer, startServer } from '../../support/server.js'

await requireServer(t)

const [settings, backUp, restore] = blocks('docs/servers.md', 'sh')
const [leastRights, secondUser, removeUser] = blocks('docs/servers.md', 'sql')
const server = await startServer(t)
Object.assign(server.env, { DB_NAMESPACE: 'duet', DB_DATABASE: 'duet' })
const { DB_URL } = server.env

const embedded = await serve(t)
const admin = await embedded.login()
const ticket = (await admin('POST', '/api/tickets', { title: 'From before' })).body
await embedded.stop()
const shell = (script) =>
  String(
    execFileSync(
      'sh',
      [
        '-ec',
        script
          .replaceAll('node_modules/.bin/duet', `'${process.execPath}' '${DUET}'`)
          .replace('ws://127.0.0.1:8000', DB_URL),
      ],
      { cwd: embedded.cwd },
    ),
  )

await server.sql(leastRights)
shell(backUp)
const JWT_SECRET = shell(`${settings}${restore}echo "$JWT_SECRET"`).trim().split('\n').at(-1)
let env = { DB_URL, DB_USER: 'duet_a', DB_PASSWORD: 'first password', JWT_SECRET }
const ports = [await freePort(), await freePort()]
const startOn = (PORT) => serve(t, { env: { ...env, PORT } })
const instances = await Promise.all(ports.map(startOn))

t.test('the data and the sessions have moved, and an editor of the database is enough', async (t) => {
  for (const { as } of instances)
    t.strictSame((await as(admin.token)('GET', '/api/tickets?search=before')).body, [ticket])
})

t.test(
  'behind nginx, the password and the secret are replaced with no failed request',
  needsNginx,
  async (t) => {
    const port = await freePort()
    const site = read('examples/nginx-instances.conf')
      .replace('listen 80', `listen 127.0.0.1:${port}`)
      .replace(/:808([01]);/g, (_, n) => `:${ports[n]} max_fails=0;`)
    await startNginx(t, site, `http://127.0.0.1:${port}/healthz`)
    const tokens = [admin.token]
    const statuses = []
    let isDone = false
    const traffic = (async () => {
      while (!isDone)
        for (const token of tokens)
          statuses.push((await httpClient(`http://127.0.0.1:${port}`, token)('GET', '/api/tickets')).status)
    })()
    const keyed = ({ as }) =>
      as(tokens.at(-1))('POST', '/api/tickets', { title: 'Once' }, { 'idempotency-key': 'a' })
    const first = await keyed(instances[0])
    async function rollOut(changes) {
      env = { ...env, ...changes }
      for (const n of [0, 1]) {
        await instances[n].stop()
        instances[n] = await startOn(ports[n])
        tokens.push((await instances[n].login()).token)
        t.strictSame((await keyed(instances[n])).body, first.body, 'a key still gets its first answer')
        const { length } = statuses
        await until(() => statuses.length > length + 4 * tokens.length)
      }
    }
    const next = 'a new secret of thirty-two bytes or more'
    await server.sql(secondUser)
    await rollOut({ DB_USER: 'duet_b', DB_PASSWORD: 'second password', JWT_EXTRA_SECRETS: next })
    await server.sql(removeUser)
    await rollOut({ JWT_SECRET: next, JWT_EXTRA_SECRETS: JWT_SECRET })
    isDone = true
    await traffic
    t.strictSame([...new Set(statuses)], [200])

    const { as } = await serve(t, { env: { ...env, JWT_EXTRA_SECRETS: '' } })
    t.strictSame(
      [(await as(tokens[0])('GET', '/api/me')).status, (await as(tokens.at(-1))('GET', '/api/me')).status],
      [401, 200],
    )
  },
)

t.test("a namespace's user makes its database, and a start that fails names its cause", async (t) => {
  await server.sql(
    "DEFINE USER spaced ON NAMESPACE PASSWORD 'a' ROLES EDITOR; DEFINE USER viewer ON DATABASE PASSWORD 'a' ROLES VIEWER",
  )
  const own = await serve(t, { env: { ...env, DB_USER: 'spaced', DB_PASSWORD: 'a', DB_DATABASE: 'other' } })
  t.strictSame((await (await own.login())('GET', '/api/tickets')).body, [])
  for (const [changes, stderr] of [
    [{ DB_URL: DB_URL.replace('ws', 'wss') }, /does not speak TLS/],
    [{ DB_PASSWORD: 'wrong' }, /refused the login.*Check DB_USER and DB_PASSWORD/],
    [{ DB_USER: '', DB_PASSWORD: '' }, /Set DB_USER and DB_PASSWORD/],
    [{ DB_USER: 'viewer', DB_PASSWORD: 'a' }, /Give DB_USER the role EDITOR/],
  ])
    t.match(await duet(['serve'], { env: { ...env, ...changes } }), { code: 1, stderr })
})

t.test('once a server has written to the embedded folder, the embedded engine cannot read it', async (t) => {
  const { env: its, stop } = await startServer(t, { store: join(embedded.cwd, 'data/store') })
  const service = await serve(t, { env: { ...its, DB_NAMESPACE: 'duet', DB_DATABASE: 'duet' } })
  t.match(await (await service.login())('POST', '/api/tickets', { title: 'On the server' }), { status: 201 })
  await service.stop()
  await stop('SIGTERM')
  t.match(await duet(['backup', 'again'], { cwd: embedded.cwd }), {
    code: 1,
    stderr: /No backup was written/,
  })
})
