import { createHash } from 'node:crypto'
import t from 'tap'
import { bearer, codesOf, listen, start, until } from '../support/app.js'
import { rawSocket } from '../support/socket.js'

const { app, member, anonymous } = await start(t)
const extensionsOf = (text) => ({
  persistedQuery: { version: 1, sha256Hash: createHash('sha256').update(text).digest('hex') },
})
const post = (body, client = member, headers) => client.rest('POST', '/graphql', body, headers)
const keep = (query) => post({ query, extensions: extensionsOf(query) })
const byHash = async (query, client) => (await post({ extensions: extensionsOf(query) }, client)).body
const get = (query) =>
  anonymous.rest(
    'GET',
    `/graphql?${new URLSearchParams({ extensions: JSON.stringify(extensionsOf(query)) })}`,
  )
const MISS = ['PERSISTED_QUERY_NOT_FOUND']

t.test('a miss is routine, and no cache keeps it', async (t) => {
  const missed = await post({ extensions: extensionsOf('{ version }') }, member, {
    accept: 'application/graphql-response+json',
  })
  t.match(missed, {
    status: 200,
    body: { errors: [{ message: /^PersistedQueryNotFound$/ }] },
    logs: [{ level: 30 }],
  })
  t.equal((await get('{ version }')).headers['cache-control'], 'no-store')
  await keep('{ version }')
  t.match(await get('{ version }'), {
    body: { data: { version: String } },
    headers: { 'cache-control': 'public, max-age=60' },
  })
})

t.test('a hash runs under the same rules as its text, also in a batch and on a socket', async (t) => {
  const query = '{ me { id } }'
  await keep(query)
  t.strictSame(codesOf(await byHash(query, anonymous)), ['UNAUTHENTICATED'])
  const batch = await post([query, '{ unknown }'].map((text) => ({ extensions: extensionsOf(text) })))
  t.strictSame([batch.body[0].data.me.id, codesOf(batch.body[1])], [member.user.id, MISS])
  const socket = await rawSocket(t, await listen(app), { init: bearer(member.token) })
  socket.say({ id: '1', type: 'subscribe', payload: { query: '', extensions: extensionsOf(query) } })
  t.equal((await until(() => socket.messages[1])).payload.data.me.id, member.user.id)
  const mutation = 'mutation { updateMe(input: {}) { id } }'
  await keep(mutation)
  t.equal((await get(mutation)).status, 405)
})

t.test('the hash is checked, and only what can run is kept', async (t) => {
  const victim = '{ me { name } }'
  t.equal((await post({ query: 'mutation { logout }', extensions: extensionsOf(victim) })).status, 400)
  for (const persistedQuery of [
    'text',
    {},
    { version: 1, sha256Hash: 'short' },
    { ...extensionsOf(victim).persistedQuery, version: 2 },
  ])
    t.equal(
      (await post({ query: victim, extensions: { persistedQuery } })).status,
      400,
      JSON.stringify(persistedQuery),
    )
  await keep('{ nothing }')
  for (const query of [victim, '{ nothing }']) t.strictSame(codesOf(await byHash(query)), MISS)
})

t.test('the store is bounded', async (t) => {
  const padded = (n, length = 90_000) => `{ version } #${String(n).padEnd(length, '.')}`
  for (let n = 0; n < 50; n += 1) await keep(padded(n))
  t.ok((await keep(padded('huge', 200_000))).body.data.version)
  t.strictSame(
    await Promise.all(
      [padded(0), padded(49), padded('huge', 200_000)].map(async (query) => codesOf(await byHash(query))),
    ),
    [MISS, [], MISS],
  )
})
