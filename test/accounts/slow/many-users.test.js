// More users than are kept in memory.
import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { User } from 'fastify-duet'
import t from 'tap'
import { creation, firstVersion } from '../../../dist/src/db/store/store.js'
import { bearer, INTERNALS, start, times, until } from '../../support/app.js'
import { urlOf } from '../../support/events.js'
import { wsClient } from '../../support/socket.js'

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')

const KEPT = 10_000

const { app, admin, member, other } = await start(t, { rateLimit: 0 })
const { database, sessions } = app[INTERNALS]
const [ctx, users] = [app.systemCtx(), app.service(User)]
const statusOf = async (token) => (await app.inject({ url: '/api/me', headers: bearer(token) })).statusCode

// Past the service, which would hash a password for each.
const model = (await users.get(ctx, member.user.id)).value
const crowd = await times(KEPT + 100, async (n) => {
  const row = firstVersion({ ...model, id: undefined, email: `user${n}@example.com` })
  await database.storeFor(ctx).write([creation(sessions.user, row)])
  return row.id
})
const tokenOf = (sub) =>
  app.jwt.sign({
    sub,
    jti: randomUUID(),
    epoch: model.sessionEpoch,
    exp: Math.ceil(Date.now() / 1000) + 3600,
  })

const held = (ids) => ids.filter((id) => sessions.accounts.peek(id)).length

const socket = wsClient(t, await urlOf(app), member.token).collect(
  'subscription { ticketEvents { __typename } }',
)
await until(async () => (await app[INTERNALS].metrics.subscriptions.get()).values[0].value === 1)
const { key } = await other.createKey(['all'])
assert.equal(await statusOf(key), 200)
assert.equal(held(crowd), 0, 'nobody is read before their first request')

const statuses = new Set()
for (let from = 0; from < crowd.length; from += 100)
  await Promise.all(
    crowd.slice(from, from + 100).map(async (id) => statuses.add(await statusOf(tokenOf(id)))),
  )
assert.deepEqual([...statuses], [200])
await until(async () => (collect(), await nextTurn(), held(crowd) === KEPT))

t.test('a user who is out of memory is read anew, with what has changed meanwhile', async (t) => {
  t.equal(held([crowd[0]]), 0)
  await users.update(ctx, crowd[0], { disabled: true })
  t.equal(await statusOf(tokenOf(crowd[0])), 401)
  t.equal(await statusOf(admin.token), 200)
  await users.update(ctx, other.user.id, { disabled: true })
  t.equal(await statusOf(key), 401)
})

t.test("an open socket's user stays, so that it ends with their session", async (t) => {
  t.equal(held([member.user.id]), 1)
  await users.update(ctx, member.user.id, { disabled: true })
  t.match(await until(() => socket.error), { code: 4403 })
})

t.test('made-up keys push out nobody', async (t) => {
  const ids = crowd.slice(0, 200)
  await Promise.all(
    ids.map(async (id) => statuses.add(await statusOf(key.replace(/_[0-9a-f]{28}/, `_${id}`)))),
  )
  t.strictSame([...statuses], [200, 401])
  t.ok(await until(async () => (collect(), await nextTurn(), !ids.some((id) => sessions.keys.peek(id)))))
})
