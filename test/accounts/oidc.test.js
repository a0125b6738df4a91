import { defineUser } from 'fastify-duet'
import { SignJWT, UnsecuredJWT } from 'jose'
import t from 'tap'
import { options } from '../../examples/dist/teams.js'
import { bearer, INTERNALS, start, times, until } from '../support/app.js'
import { AUDIENCE, CLIENT } from '../support/provider.js'
import { rawSocket } from '../support/socket.js'
import { startWithProvider } from '../support/oidc.js'

const duet = await startWithProvider(t)
const { app, admin, member, anonymous, withToken, provider, settings, publicUrl, secretsKept } = duet
const me = async (claims) => withToken(await provider.sign(claims)).rest('GET', '/api/me')
const verified = (email) => ({ email, email_verified: true })

t.test('a provider that is down gives UNAVAILABLE, and stops nothing else', async (t) => {
  t.strictSame(provider.requests, [], 'the start asked it nothing')
  provider.isDown = true
  t.match(await me({ sub: 'early' }), {
    status: 503,
    body: { code: 'UNAVAILABLE' },
    headers: { 'retry-after': /1/ },
  })
  t.equal((await anonymous.rest('GET', '/api/login/oidc')).status, 503)
  t.equal(
    (await rawSocket(t, publicUrl, { init: bearer(await provider.sign({ sub: 'early' })) })).ending.code,
    1013,
  )
  t.equal((await member.rest('GET', '/api/me')).status, 200)
  provider.isDown = false
  await until(async () => (await me({ sub: 'early' })).status === 200)
})

t.test(
  "the provider's access token logs a member in, and then needs neither it nor the database",
  async (t) => {
    const token = await provider.machineToken()
    const machine = withToken(token)
    t.match((await machine.rest('GET', '/api/me')).body, {
      name: 'duet',
      role: 'MEMBER',
      email: /@sso\.invalid$/,
    })
    const counts = () => [provider.requests.length, app[INTERNALS].database.calls]
    const before = counts()
    t.equal((await machine.rest('GET', '/no-db/tickets')).status, 200)
    t.strictSame(counts(), before)
    const socket = await rawSocket(t, publicUrl, { init: bearer(token) })
    t.strictSame(socket.messages, [{ type: 'connection_ack' }])

    t.equal((await machine.rest('POST', '/api/logout')).status, 204)
    // The last character of a signature has spare bits.
    const respelt = token.slice(0, -1) + String.fromCharCode(token.charCodeAt(token.length - 1) + 1)
    for (const text of [token, respelt]) t.equal((await withToken(text).rest('GET', '/api/me')).status, 401)
    t.equal((await until(() => socket.ending)).code, 4403)
  },
)

t.test('tokens that are refused', async (t) => {
  const claims = { iss: provider.issuer, aud: AUDIENCE, sub: 'intruder', exp: Date.now() / 1000 + 600 }
  const tokens = {
    'wrong audience': await provider.machineToken('https://other.example'),
    'no audience': await provider.sign({ ...claims, aud: undefined }),
    'wrong issuer': await provider.sign({ ...claims, iss: 'https://other.example' }),
    'nearly the issuer': await provider.sign({ ...claims, iss: `${provider.issuer}/` }),
    'alg none': new UnsecuredJWT(claims).encode(),
    'the public key as a secret': await new SignJWT(claims)
      .setProtectedHeader({ alg: 'HS384', kid: provider.key.kid })
      .sign(Buffer.from(provider.key.jwk.n)),
    'another key': await provider.sign(claims, await provider.strangeKey()),
    expired: await provider.sign({ ...claims, exp: Date.now() / 1000 - 1 }),
    'no expiry': await provider.sign({ ...claims, exp: undefined }),
    'not yet valid': await provider.sign({ ...claims, nbf: claims.exp - 1 }),
    'no subject': await provider.sign({ ...claims, sub: '' }),
    'bound to a key': await provider.sign({ ...claims, cnf: { jkt: 'a' } }),
    opaque: 'a-token-that-is-no-jwt',
  }
  for (const [name, token] of Object.entries(tokens))
    t.equal((await withToken(token).rest('GET', '/api/me')).body.code, 'UNAUTHENTICATED', name)
  t.notMatch((await admin.rest('GET', '/api/backup')).body, 'intruder')
})

t.test('a user is known by issuer and subject, also in a race', async (t) => {
  const raced = await times(20, (n) => me({ sub: 'racer', jti: String(n), ...verified('racer@example.com') }))
  t.strictSame([...new Set(raced.map(({ body }) => body.email))], ['racer@example.com'])
  const { id } = raced[0].body
  t.match((await me({ sub: 'racer', ...verified('changed@example.com') })).body, {
    id,
    email: 'racer@example.com',
  })
  t.not(
    (await me({ sub: 'successor', ...verified('racer@example.com') })).body.id,
    id,
    'an address that the provider gave to another',
  )
  t.equal(
    (await anonymous.rest('POST', '/api/login', { email: 'racer@example.com', password: '' })).body.code,
    'LOGIN_FAILED',
  )
  await admin.rest('PATCH', `/api/users/${id}`, { disabled: true })
  t.equal((await me({ sub: 'racer' })).status, 401)
})

t.test('only a verified email joins an account, and only one whose email is sure', async (t) => {
  const { email, id } = admin.user
  for (const flag of [false, 'false', undefined, 1])
    t.match((await me({ sub: `unverified ${flag}`, email, email_verified: flag })).body, {
      role: 'MEMBER',
      email: /@sso\.invalid$/,
    })
  t.equal((await me({ sub: 'the admin', ...verified(email.toUpperCase()) })).body.id, id)

  const squatter = await me({ sub: 'squatter', email: 'later@example.com' })
  t.not((await me({ sub: 'owner', ...verified('later@example.com') })).body.id, squatter.body.id)
  const claimed = await anonymous.rest('POST', '/api/sign-up', {
    email: 'victim@example.com',
    name: 'A',
    password: 'long enough',
  })
  t.not((await me({ sub: 'victim', ...verified('victim@example.com') })).body.id, claimed.body.user.id)
  await admin.rest('PATCH', `/api/users/${claimed.body.user.id}`, { email: 'vouched@example.com' })
  t.equal((await me({ sub: 'vouched', ...verified('vouched@example.com') })).body.id, claimed.body.user.id)
  t.match((await me({ sub: 'squatter', ...verified('own@example.com') })).body, {
    id: squatter.body.id,
    email: 'own@example.com',
  })
})

t.test(
  'a user who first came without an email stays apart, and the hook can make them an admin',
  async (t) => {
    const { id } = (await me({ sub: 'hasty' })).body
    const claims = { sub: 'hasty', ...verified(member.user.email) }
    t.match((await me(claims)).body, { id, role: 'MEMBER', email: /@sso\.invalid$/ })
    t.match((await me({ ...claims, verdict: { role: 'ADMIN' } })).body, { id, role: 'ADMIN' })
  },
)

t.test('the hook maps claims or refuses', async (t) => {
  const iat = Math.floor(Date.now() / 1000)
  const role = async (groups, age) => (await me({ sub: 'mapped', groups, iat: iat - age })).body.role
  t.strictSame(
    [await role(['editors'], 20), await role([], 10), await role(['editors'], 15)],
    ['EDITOR', 'MEMBER', 'MEMBER'],
    'an older token brings no role back',
  )
  t.strictSame(
    [await role([], 2), await role(['editors'], 5)],
    ['MEMBER', 'MEMBER'],
    'also when the newer changed nothing',
  )
  t.equal((await me({ sub: 'outcast', groups: ['banned'] })).status, 403)
  for (const verdict of [7, { role: 'KING' }, { email: 'a@example.com' }])
    t.equal((await me({ sub: 'outcast', verdict })).status, 500)
  t.notMatch((await admin.rest('GET', '/api/backup')).body, 'outcast')
})

t.test('no token reaches the log or a backup', async (t) => {
  t.strictSame(await secretsKept(), [])
})

t.test('a login leads back only to this service and its origins', async (t) => {
  const begin = (returnTo) =>
    anonymous.rest('GET', `/api/login/oidc?${new URLSearchParams({ returnTo })}`, undefined, {
      host: 'evil.example',
    })
  for (const returnTo of [
    'https://evil.example',
    `${publicUrl}@evil.example`,
    'javascript:alert(1)',
    'relative',
    `blob:${publicUrl}/a`,
  ])
    t.equal((await begin(returnTo)).status, 400, returnTo)
  for (const [returnTo, stored] of [
    ['//evil.example', `${publicUrl}//evil.example`],
    ['https://app.example/a', 'https://app.example/a'],
  ]) {
    const { headers } = await begin(returnTo)
    t.match(decodeURIComponent(headers['set-cookie']), `"returnTo":"${stored}"`)
    t.equal(
      new URL(headers.location).searchParams.get('redirect_uri'),
      `${publicUrl}/api/login/oidc/callback`,
    )
  }
})

t.test('keys rotate, and unknown ones cannot flood the provider', async (t) => {
  const old = provider.key
  for (let turn = 0; turn < 2; turn += 1) {
    await provider.rotate()
    t.equal((await me({ sub: 'early' })).status, 200)
  }
  const { length } = provider.requests
  const started = performance.now()
  const refused = await times(30, async (n) =>
    withToken(await provider.sign({ sub: 'early' }, { ...old, kid: n ? `kid ${n}` : old.kid })).rest(
      'GET',
      '/api/me',
    ),
  )
  t.strictSame([...new Set(refused.map(({ status }) => status))], [401])
  t.ok(provider.requests.length - length <= 1 + (performance.now() - started) / 1000)

  await provider.rotate()
  provider.isDown = true
  const { now } = Date
  t.capture(Date, 'now', () => now() + 1000)
  t.equal((await me({ sub: 'early' })).status, 503)
  provider.isDown = false
})

t.test("without passwords, on the test app's provider", async (t) => {
  const { app, anonymous, fromProvider, member } = await start(t, {
    ...options,
    provider: true,
    mail: true,
    passwordLogin: false,
  })
  const account = { email: member.user.email, password: member.password }
  for (const path of ['login', 'me/password', 'password-reset'])
    t.equal((await member.rest('POST', `/api/${path}`, account)).status, 404)
  t.match((await anonymous.graphql('mutation { login(email: "a", password: "b") { token } }')).errors, [
    { message: /Cannot query field "login"/ },
  ])
  t.match(await app.accounts.login(app.systemCtx(), account), { error: { code: 'FORBIDDEN' } })
  t.match((await (await fromProvider({ groups: ['staff', 'editors'] })).rest('GET', '/api/me')).body, {
    role: 'EDITOR',
  })
  const first = await fromProvider({ ...verified('admin@example.com'), groups: ['staff', 'admins'] })
  t.match((await first.rest('GET', '/api/me')).body, { name: 'Admin', role: 'ADMIN' })
  t.equal((await (await fromProvider()).rest('GET', '/api/me')).status, 403)
})

t.test("a provider's user gets no password by mail, and an ID token is no access token", async (t) => {
  const { anonymous, withToken, mails } = await start(t, {
    user: defineUser({ unique: ['name'] }),
    oidcScopes: 'openid, groups',
    ...settings,
    oidcAudience: CLIENT.client_id,
    mail: true,
  })
  const status = async (claims) =>
    (
      await withToken(await provider.sign({ aud: CLIENT.client_id, sub: 'a', ...claims })).rest(
        'GET',
        '/api/me',
      )
    ).status
  t.strictSame([await status(verified('a@example.com')), await status({ nonce: 'n' })], [200, 401])
  await anonymous.rest('POST', '/api/password-reset', { email: 'a@example.com' })
  t.strictSame(await mails(), [])
  t.equal(await status({ sub: 'a namesake', name: 'a' }), 200)
  t.match((await anonymous.rest('GET', '/api/login/oidc')).headers.location, 'scope=openid+groups&')
  const change = { currentPassword: '', newPassword: 'long enough' }
  t.equal(
    (
      await withToken(await provider.sign({ aud: CLIENT.client_id, sub: 'a' })).rest(
        'POST',
        '/api/me/password',
        change,
      )
    ).status,
    403,
  )
})
