import rateLimit from '@fastify/rate-limit'
import fp from 'fastify-plugin'
import { ok } from 'neverthrow'
import t from 'tap'
import { INTERNALS, bearer, codesOf, listen, start, times, until } from '../support/app.js'
import { handshake, rawHttp, wsClient } from '../support/socket.js'

const LOGIN = 'mutation($e: String!, $p: String!) { login(email: $e, password: $p) { token } }'

t.test('the rate limit counts each user and address, batch members and socket operations', async (t) => {
  const { app, admin, member, other, anonymous } = await start(t, { rateLimit: 5 })
  const statuses = async (client, count, headers) =>
    (await times(count, (n) => client.rest('GET', '/hello', undefined, headers?.(n)))).map(
      ({ status }) => status,
    )
  t.strictSame(await statuses(member, 6), [200, 200, 200, 200, 200, 429])
  t.match(await member.graphql('{ version }'), {
    status: 429,
    headers: { 'retry-after': /^\d+$/ },
    errors: [{ extensions: { code: 'RATE_LIMITED' } }],
  })
  t.equal((await member.rest('GET', '/readyz')).status, 200)

  const batch = await other.rest('POST', '/graphql', Array(7).fill({ query: '{ version }' }))
  t.strictSame(batch.body.flatMap(codesOf), ['RATE_LIMITED', 'RATE_LIMITED'])
  const socket = wsClient(t, await listen(app), admin.token)
  t.strictSame((await times(7, () => socket.once('{ version }'))).flatMap(codesOf), [
    'RATE_LIMITED',
    'RATE_LIMITED',
  ])

  const spoofed = await statuses(anonymous, 5, (n) => ({
    'x-forwarded-for': `192.0.2.${n}`,
    ...bearer(`made-up-${n}`),
  }))
  t.strictSame(spoofed, [200, 200, 200, 200, 429], 'after the upgrade request, from the same address')

  const later = Date.now() + 61_000
  t.capture(Date, 'now', () => later)
  t.strictSame(await statuses(member, 1), [200], 'a minute later')
})

t.test('ten failed logins a minute, however they are sent', async (t) => {
  const { app, member, other, anonymous } = await start(t)
  const { email } = member.user
  const socket = wsClient(t, await listen(app))
  const variables = { e: ` ${email.toUpperCase()}`, p: 'wrong' }
  const aliases = `mutation { ${[1, 2, 3, 4].map((n) => `a${n}: login(email: "${email}", password: "wrong") { token }`).join(' ')} }`
  const codes = await Promise.all([
    times(
      4,
      async () => (await anonymous.rest('POST', '/api/login', { email, password: 'wrong' })).body.code,
    ),
    anonymous.graphql(aliases).then(codesOf),
    anonymous
      .rest('POST', '/graphql', Array(4).fill({ query: LOGIN, variables }))
      .then(({ body }) => body.map(codesOf)),
    times(4, () => socket.once(LOGIN, variables).then(codesOf)),
  ])
  t.strictSame(codes.flat(2).sort(), [...Array(10).fill('LOGIN_FAILED'), ...Array(6).fill('RATE_LIMITED')])

  const right = { method: 'POST', url: '/api/login', payload: { email, password: member.password } }
  t.match(await app.inject(right), { statusCode: 429, headers: { 'retry-after': /^\d+$/ } })
  t.equal(
    (
      await member.rest('POST', '/api/me/password', {
        currentPassword: member.password,
        newPassword: 'long enough',
      })
    ).status,
    429,
  )
  t.equal((await app.inject({ ...right, remoteAddress: '127.0.0.2' })).statusCode, 200, 'another address')
  const successes = await times(12, () =>
    anonymous.rest('POST', '/api/login', { email: other.user.email, password: other.password }),
  )
  t.ok(
    successes.every(({ status }) => status === 200),
    'another account, whose successes do not count',
  )
})

t.test('origins', async (t) => {
  const { member, anonymous } = await start(t, { corsOrigins: ['https://app.example'] })
  const cookie = `jwt=${member.token}`
  const cases = [
    [{ cookie }, true],
    [{ cookie, origin: 'http://localhost', host: 'localhost' }, true],
    [{ cookie, origin: 'https://public.example', 'sec-fetch-site': 'same-origin' }, true],
    [{ cookie, origin: 'https://app.example', 'sec-fetch-site': 'cross-site' }, true],
    [{ ...bearer(member.token), origin: 'https://foreign.example' }, true],
    [{ cookie, origin: 'https://foreign.example' }, false],
    [{ cookie, origin: 'http://localhost:81', host: 'localhost' }, false],
    [{ cookie, origin: 'null' }, false],
    [{ cookie, 'sec-fetch-site': 'same-site' }, false],
  ]
  for (const [headers, allowed] of cases) {
    const rest = await anonymous.rest('POST', '/api/tickets', { title: 'a' }, headers)
    const graphql = await anonymous.graphql(
      'mutation { tickets { createTicket(input: { title: "a" }) { id } } }',
      {},
      headers,
    )
    t.strictSame(
      [rest.status, codesOf(graphql)],
      allowed ? [201, []] : [403, ['FORBIDDEN']],
      JSON.stringify({ ...headers, cookie: undefined, authorization: undefined }),
    )
  }
  const form = { origin: 'https://foreign.example', 'content-type': 'application/x-www-form-urlencoded' }
  t.equal(
    (
      await anonymous.rest(
        'POST',
        '/api/login',
        JSON.stringify({ email: member.user.email, password: member.password }),
        form,
      )
    ).status,
    415,
    'a foreign form cannot log a browser in',
  )

  const preflight = (origin) =>
    anonymous.rest('OPTIONS', '/api/tickets/1', undefined, {
      origin,
      'access-control-request-method': 'PATCH',
    })
  t.match(await preflight('https://app.example'), {
    status: 204,
    logs: { length: 1 },
    headers: {
      'access-control-allow-origin': 'https://app.example',
      'access-control-allow-methods': /PATCH/,
      'access-control-allow-credentials': 'true',
    },
  })
  t.equal((await preflight('https://foreign.example')).headers['access-control-allow-origin'], undefined)
})

t.test('forwarded headers count only with TRUST_PROXY', async (t) => {
  for (const [trustProxy, trusted] of [
    [false, false],
    [['192.0.2.1'], false],
    [true, true],
    [1, true],
    [['loopback'], true],
  ]) {
    const { member, anonymous } = await start(t, { trustProxy, rateLimit: 1 })
    const from = (address) => ({ 'x-forwarded-for': address, 'x-forwarded-proto': 'https' })
    const { headers } = await anonymous.rest(
      'POST',
      '/api/login',
      { email: member.user.email, password: member.password },
      from('2001:db8::1'),
    )
    const status = async (address) => (await anonymous.rest('GET', '/hello', undefined, from(address))).status
    const seen = [
      headers['set-cookie'].includes('Secure'),
      'strict-transport-security' in headers,
      (await status('192.0.2.7')) === 200,
    ]
    t.strictSame(seen, [trusted, trusted, trusted], `${trustProxy}`)
    t.equal(await status('2001:db8::2'), 429, 'one /64 is one address')
  }
})

t.test('security headers are on every kind of answer', async (t) => {
  const { anonymous, member } = await start(t)
  for (const url of ['/hello', '/api/me', '/nowhere', '/%zz', '/docs', '/graphql']) {
    const { headers } = await anonymous.rest('GET', url, undefined, { origin: 'https://foreign.example' })
    t.match(
      headers,
      {
        'x-content-type-options': 'nosniff',
        'content-security-policy': /frame-ancestors 'none'/,
        'access-control-allow-origin': undefined,
      },
      url,
    )
  }
  t.equal((await member.rest('GET', '/api/me')).headers['cache-control'], 'private, no-cache')
})

function lag() {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1500)
  return new Promise(setImmediate)
}

t.test('overload sheds requests, and the health routes still answer', async (t) => {
  let release
  const held = new Promise((resolve) => (release = resolve))
  const { app, member } = await start(t, {
    plugins: [async (app) => app.rest({ method: 'GET', url: '/held', handler: () => held })],
    watchesLoop: true,
  })
  const shedding = async (why) => {
    t.match(await member.rest('GET', '/hello'), {
      status: 503,
      headers: { 'retry-after': '1' },
      logs: [{ errors: [{ reason: why }] }],
    })
    for (const url of ['/healthz', '/readyz']) t.equal((await member.rest('GET', url)).status, 200)
  }
  const waiting = []
  while (app[INTERNALS].openReplies.size < 4096) {
    const count = Math.min(256, 4096 - app[INTERNALS].openReplies.size)
    const goal = app[INTERNALS].openReplies.size + count
    waiting.push(times(count, () => member.rest('GET', '/held')))
    await until(() => app[INTERNALS].openReplies.size === goal)
  }
  await shedding(/too many requests/)
  release(ok())
  await Promise.all(waiting)
  await until(async () => (await member.rest('GET', '/hello')).status === 200)

  await until(() => lag().then(() => app.isUnderPressure()))
  await shedding(/event loop/)
})

t.test("a test's own work does not make the test app shed requests", async (t) => {
  const [{ member }, watching] = await Promise.all([start(t), start(t, { watchesLoop: true })])
  await until(() => lag().then(() => watching.app.isUnderPressure()))
  t.equal((await member.rest('GET', '/hello')).status, 200)
})

t.test('metrics, whose labels no client can add to', async (t) => {
  const { admin, member } = await start(t)
  const series = async () =>
    (await admin.rest('GET', '/metrics')).body.split('\n').filter((line) => /^duet/.test(line))
  const provoke = async (n) => {
    await member.rest('GET', `/api/tickets/${n}`)
    await member.rest(n % 2 ? 'PURGE' : 'GET', `/unknown/${n}`)
    await member.graphql(`query Name${n} { version }`)
  }
  await provoke(0)
  await series()
  const before = await series()
  await times(9, (n) => provoke(n + 1))
  const after = await series()
  t.equal(after.length, before.length)
  for (const line of [
    'duet_requests_total{method="GET",route="/api/tickets/:id",status="404"} 10',
    'duet_request_duration_seconds_count{method="POST",route="/graphql"} 10',
    'duet_errors_total{code="NOT_FOUND"} 20',
    'duet_subscriptions_open 0',
  ]) {
    t.ok(after.includes(line), line)
  }
  t.match(after.join('\n'), /duet_db_calls_total [1-9]/)
})

t.test('no WebSocket handshake leaves its connection open', async (t) => {
  let isStuck = false
  const { app } = await start(t, {
    plugins: [
      fp(async (app) =>
        app.register(rateLimit, { max: 1, allowList: ({ url }) => url !== '/graphql?limited' }),
      ),
      async (app) =>
        app.get(
          '/stuck',
          { websocket: true, config: { public: true }, onRequest: () => new Promise(() => (isStuck = true)) },
          () => {},
        ),
    ],
  })
  const url = await listen(app)
  await app.inject('/graphql?limited')
  t.equal((await rawHttp(url, handshake('/graphql?limited')).answer).status, 429, 'refused by a plugin')

  const stuck = rawHttp(url, handshake('/stuck'))
  await until(() => isStuck)
  await app.close()
  t.equal((await stuck.answer).status, 0, 'still unanswered at a stop')
})
