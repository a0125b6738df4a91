import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { z } from 'zod'
import { bearer, createTicket, listen, start, until } from '../support/app.js'
import { rawSocket } from '../support/socket.js'

const { app, member, logs } = await start(t)
const url = await listen(app)

t.test('a wrong method is 405, with the right ones', async (t) => {
  const cases = [
    ['PUT', '/api/tickets/1', 'DELETE, GET, HEAD, PATCH'],
    ['GET', '/api/login?a=b', 'POST'],
    ['DELETE', '/api/users/1/', 'GET, HEAD, PATCH'],
  ]
  for (const [method, path, allow] of cases)
    t.has(await member.rest(method, path), {
      status: 405,
      headers: { allow },
      body: { code: 'METHOD_NOT_ALLOWED' },
    })
  t.equal((await member.rest('PUT', '/api/nothing')).status, 404)
})

t.test('a 304 has the Vary of the 200, and no length', async (t) => {
  for (const method of ['GET', 'HEAD']) {
    const ask = (headers) =>
      fetch(`${url}/api/users/${member.user.id}`, {
        method,
        headers: { ...bearer(member.token), ...headers },
      })
    const full = await ask()
    const { status, headers } = await ask({ 'if-none-match': full.headers.get('etag') })
    t.strictSame(
      [status, headers.get('vary'), headers.get('content-length')],
      [304, full.headers.get('vary'), null],
      method,
    )
  }
})

t.test('an entity tag may hold a comma', async (t) => {
  const path = `/api/tickets/${(await createTicket(member)).id}`
  const status = async (tags) => (await member.rest('GET', path, undefined, { 'if-none-match': tags })).status
  t.strictSame(
    [await status('"a,b"'), await status('"a,1,b"'), await status('W/"a,b", "1"'), await status('"a,b')],
    [200, 200, 304, 400],
  )
})

t.test('a socket takes its token under headers, and a refusal has a line that says why', async (t) => {
  const socket = await rawSocket(t, url, { init: { headers: { Authorization: `Bearer ${member.token}` } } })
  socket.say({ id: '1', type: 'subscribe', payload: { query: '{ me { id } }' } })
  t.equal((await until(() => socket.messages[1])).payload.data.me.id, member.user.id)

  t.equal((await rawSocket(t, url, { init: { headers: bearer('nonsense') } })).ending.code, 4403)
  t.match(logs.at(-1), {
    method: 'WS',
    status: 401,
    parent_req_id: logs.at(-2).req_id,
    errors: [{ code: 'UNAUTHENTICATED', reason: /MALFORMED/ }],
  })
  socket.send('{')
  await until(() => socket.ending)
  t.match(logs.at(-1), { method: 'WS', status: 400, errors: [{ reason: /not valid JSON/ }] })
})

t.test('the line says how long the request waited for the database', async (t) => {
  const slow = async (app) =>
    app.get('/slow', async ({ ctx }) => {
      const wait = (inside) => app.db.query(inside, { text: 'SLEEP 200ms', returns: z.unknown() })
      await Promise.all([wait(ctx), wait(ctx)])
      await app.db.transaction(ctx, async (inside) => (await sleep(200), wait(inside)))
      return 'done'
    })
  const { member } = await start(t, { plugins: [slow] })
  const [{ db_ms, duration_ms }] = (await member.rest('GET', '/slow')).logs
  t.ok(
    db_ms >= 395 && duration_ms - db_ms >= 195,
    `${db_ms} of ${duration_ms} ms: overlaps count once, and the work's own time not at all`,
  )
  t.ok((await member.rest('GET', '/api/tickets')).logs[0].db_ms > 0)
  t.equal((await member.rest('GET', '/no-db/tickets')).logs[0].db_ms, 0)
})
