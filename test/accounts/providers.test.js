// Stand-ins that answer as each provider is known to. None of the services themselves is asked.
import { createTestApp } from 'fastify-duet/testing'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import t from 'tap'

const { publicKey, privateKey } = await generateKeyPair('RS256')
const keys = [await exportJWK(publicKey)]
const PUBLIC_URL = 'https://desk.example.com'
const CLIENT = { oidcClientId: '47-desk.apps.example', oidcClientSecret: 'a_secret-with.signs' }
const ADA = { email: 'ada@example.com', name: 'Ada' }
const [ONE, TWO, OTHER] = [1, 2, 3].map((digit) => `${digit}0000000-0000-0000-0000-000000000000`)

async function standIn(t, { issuer, about, options, userInfo }) {
  const sign = (claims, typ) =>
    new SignJWT({ iss: issuer, ...claims })
      .setProtectedHeader({ alg: 'RS256', typ })
      .setIssuedAt()
      .setExpirationTime('1h')
      .sign(privateKey)
  let pending
  async function providerFetch(url, { headers, body }) {
    const { pathname } = new URL(url)
    if (pathname === '/keys') return Response.json({ keys })
    if (pathname === '/userinfo') return Response.json(userInfo)
    const endpoints = { authorization_endpoint: 'authorize', token_endpoint: 'token', jwks_uri: 'keys' }
    if (userInfo) endpoints.userinfo_endpoint = 'userinfo'
    const urls = Object.entries(endpoints).map(([name, path]) => [name, new URL(`/${path}`, url).href])
    if (pathname !== '/token') return Response.json({ issuer, ...Object.fromEntries(urls), ...about })
    // As Google does, it takes Basic credentials as they are. And a code works once.
    const basic = new Headers(headers).get('authorization')?.slice(6)
    const login = basic ? atob(basic) : `${body.get('client_id')}:${body.get('client_secret')}`
    if (login !== Object.values(CLIENT).join(':'))
      return Response.json({ error: 'invalid_client' }, { status: 401 })
    if (!pending) return Response.json({ error: 'invalid_grant' }, { status: 400 })
    const idToken = await sign({ aud: CLIENT.oidcClientId, ...pending })
    pending = undefined
    return Response.json({ token_type: 'Bearer', access_token: 'opaque', id_token: idToken })
  }
  const settings = { publicUrl: PUBLIC_URL, adminEmail: ADA.email, oidcIssuer: issuer, ...CLIENT, ...options }
  const duet = await createTestApp({ ...settings, providerFetch })
  t.teardown(duet.close)

  const jar = new Map()
  async function browse(
    method,
    url,
    payload,
    headers = { cookie: [...jar].map((pair) => pair.join('=')).join('; ') },
  ) {
    const answer = await duet.app.inject({ method, url: url.replace(PUBLIC_URL, ''), payload, headers })
    for (const { name, value } of answer.cookies)
      jar[value === '' ? 'delete' : 'set'](name, encodeURIComponent(value))
    return answer
  }
  async function logIn(claims, form) {
    const asked = Object.fromEntries(
      new URL((await browse('GET', '/api/login/oidc')).headers.location).searchParams,
    )
    pending = { ...claims, nonce: asked.nonce }
    const query = new URLSearchParams({ code: 'code', state: asked.state, ...form }).toString()
    const crossSite = { 'content-type': 'application/x-www-form-urlencoded', 'sec-fetch-site': 'cross-site' }
    const callback =
      asked.response_mode === 'form_post'
        ? (await browse('POST', '/api/login/oidc/callback', query, crossSite)).headers.location
        : `/api/login/oidc/callback?${query}`
    const { statusCode: status } = await browse('GET', callback)
    return { asked, status, user: status === 302 ? (await browse('GET', '/api/me')).json() : undefined }
  }
  const bearing = async (claims, typ) => duet.withToken(await sign(claims, typ)).rest('GET', '/api/me')
  return { ...duet, browse, logIn, bearing }
}

t.test('mapClaims refuses with a reason, and takes any name that a provider has', async (t) => {
  const mapClaims = ({ name, hd }) => (hd ? { name } : 'Use your work account')
  const { bearing } = await standIn(t, {
    issuer: 'https://id.example.com',
    options: { mapClaims, oidcAudience: 'api' },
  })
  const as = (claims) => bearing({ sub: 'one', aud: 'api', ...claims }, 'at+jwt')
  t.match(await as({}), { status: 403, body: { detail: 'Use your work account' } })
  t.equal((await as({ hd: 'a', name: ' ' })).body.name, 'one')
  t.equal((await as({ hd: 'a', name: 'n'.repeat(300) })).body.name, 'n'.repeat(200))
})

t.test('Google', async (t) => {
  const { logIn, browse, bearing } = await standIn(t, {
    issuer: 'https://accounts.google.com',
    options: { oidcAudience: 'other' },
  })
  const person = { sub: '1', ...ADA, email_verified: true }
  t.match(await logIn(person), { user: { role: 'ADMIN' }, asked: { prompt: undefined } })
  await browse('POST', '/api/logout')
  t.equal((await logIn(person)).asked.prompt, 'select_account')
  t.equal((await bearing({ ...person, aud: 'other' })).status, 401, 'all of its signed tokens are ID tokens')
})

t.test('after a logout the provider asks who is there, until the next login', async (t) => {
  const { logIn, browse } = await standIn(t, { issuer: 'https://tenant.auth0.example/' })
  const prompts = []
  for (const logout of [
    undefined,
    ['/api/logout'],
    undefined,
    ['/graphql', { query: 'mutation { logout }' }],
  ]) {
    if (logout) await browse('POST', ...logout)
    prompts.push((await logIn({ sub: 'auth0|1' })).asked.prompt)
  }
  t.strictSame(prompts, [undefined, 'login', undefined, 'login'])
})

t.test('Okta', async (t) => {
  const userInfo = { sub: '00u1', ...ADA, email_verified: true }
  const issuer = 'https://org.okta.example/oauth2/default'
  const { logIn, bearing } = await standIn(t, { issuer, userInfo, options: { oidcAudience: 'api' } })
  const { user } = await logIn({ sub: '00u1', ...ADA })
  t.equal(user.role, 'ADMIN', 'userinfo says that the email is verified')
  const access = { aud: 'api', ver: 1, cid: 'desk', scp: ['openid'] }
  t.equal((await bearing({ ...access, sub: ADA.email, uid: '00u1' })).body.id, user.id)

  // As an earlier release has stored it: by the login name.
  const { body: bob } = await bearing({ ...access, sub: 'bob' })
  for (const sub of ['bob', 'renamed'])
    t.equal((await bearing({ ...access, sub, uid: '00u2' })).body.id, bob.id)
  t.not(
    (await bearing({ ...access, sub: 'bob', uid: '00u3' })).body.id,
    bob.id,
    'the next holder of that name is another',
  )

  Object.assign(userInfo, { sub: '00u4', email: 'eve@example.com' })
  t.equal(
    (await logIn({ sub: '00u4', ...ADA })).user.email,
    'eve@example.com',
    'the flag is for the address beside it',
  )
})

t.test('Entra ID, for a list of tenants', async (t) => {
  const issuerOf = (tenant) => `https://login.microsoftonline.com/${tenant}/v2.0`
  const options = { oidcIssuer: issuerOf('organizations'), oidcAudience: CLIENT.oidcClientId }
  await t.rejects(standIn(t, { issuer: issuerOf('{tenantid}'), options }), /OIDC_TENANTS/)
  const { logIn, bearing } = await standIn(t, {
    issuer: issuerOf('{tenantid}'),
    options: { ...options, oidcTenants: [ONE, TWO] },
  })
  const from = (tid, oid) => ({ iss: issuerOf(tid), tid, oid, sub: `for the client ${oid}`, ...ADA })
  t.match(
    (await logIn(from(ONE, 'eve'))).user,
    { role: 'MEMBER', email: /@sso.invalid$/ },
    'an email alone proves nothing',
  )
  t.equal((await logIn({ ...from(OTHER, 'eve'), xms_edov: true })).status, 401)
  const { user } = await logIn({ ...from(TWO, 'ada'), xms_edov: true })
  t.equal(user.role, 'ADMIN')
  const access = { aud: CLIENT.oidcClientId, sub: 'for the API', scp: 'access' }
  t.equal((await bearing({ ...from(TWO, 'ada'), ...access })).body.id, user.id)
  t.equal((await bearing({ ...from(OTHER, 'ada'), ...access })).status, 401)
  t.equal((await bearing({ ...from(TWO, 'ada'), aud: CLIENT.oidcClientId })).status, 401, 'an ID token')
})

t.test('Apple', async (t) => {
  const about = {
    scopes_supported: ['openid', 'email', 'name'],
    token_endpoint_auth_methods_supported: ['client_secret_post'],
  }
  const { logIn } = await standIn(t, { issuer: 'https://appleid.apple.com', about })
  const user = JSON.stringify({ name: { firstName: 'Bo', lastName: 'Li' }, email: ADA.email })
  t.match(await logIn({ sub: '0.a', email: 'bo@example.com', email_verified: 'true' }, { user }), {
    asked: { scope: 'openid email name' },
    user: { name: 'Bo Li', email: 'bo@example.com', role: 'MEMBER' },
  })
})

t.test('only an access token opens the API', async (t) => {
  const client = { oidcClientId: undefined, oidcClientSecret: undefined }
  for (const options of [
    { oidcAudience: CLIENT.oidcClientId },
    { oidcAudience: CLIENT.oidcClientId, ...client },
  ]) {
    const { bearing } = await standIn(t, { issuer: 'https://id.example.com', options })
    const aud = CLIENT.oidcClientId
    const tokens = [
      [200, { aud, typ: 'Bearer', nonce: 'Keycloak before 25' }],
      [200, { token_use: 'access', client_id: aud }],
      [200, { aud, scope: 'openid' }],
      [200, { aud }, 'at+jwt'],
      [401, { token_use: 'access', client_id: 'another app' }],
      [401, { token_use: 'access', client_id: aud, aud: 'another API' }],
      [401, { client_id: aud, scope: 'openid' }],
      [401, { aud, token_use: 'id' }],
      ...['ID', 'Refresh', 'Offline', 'Logout'].map((typ) => [401, { aud, typ, scope: 'openid' }]),
      [401, { aud, scope: 'openid' }, 'logout+jwt'],
      [401, { aud, events: {} }],
      [401, { aud, at_hash: 'a' }],
      [401, { aud, nonce: 'n' }],
      [401, { aud, jti: 'ID.a' }],
      [200, { aud }],
      ['oidcClientId' in options ? 200 : 401, { aud, sid: 'a' }],
    ]
    for (const [status, claims, typ] of tokens)
      t.equal((await bearing({ sub: 'ada', ...claims }, typ)).status, status, JSON.stringify([claims, typ]))
    const lookalike = { sub: 'eve', aud, scope: 'email', email: '\u212aim@example.com', email_verified: true }
    t.match((await bearing(lookalike)).body.email, /@sso.invalid$/)
  }
})
