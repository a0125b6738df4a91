import { createHmac } from 'node:crypto'
import { User } from 'fastify-duet'
import t from 'tap'
import { INTERNALS, bearer, codesOf, start, times } from '../support/app.js'

const jwtSecret = 'a secret that only this test knows'
const { app, admin, member, other, anonymous, login } = await start(t, { jwtSecret })
const logIn = (email, password, headers) => anonymous.rest('POST', '/api/login', { email, password }, headers)
const statusWith = async (headers) => (await anonymous.rest('GET', '/api/me', undefined, headers)).status
const change = (user, changes) => admin.rest('PATCH', `/api/users/${user.user.id}`, changes)

t.test('login gives a token that works as a cookie and as a bearer', async (t) => {
  const { body, headers } = await logIn(` ${member.user.email.toUpperCase()} `, member.password, {
    cookie: 'jwt=stale',
  })
  t.strictSame(Object.keys(body.user), [
    'id',
    'email',
    'name',
    'role',
    'disabled',
    'version',
    'createdAt',
    'updatedAt',
  ])
  t.equal(body.user.email, member.user.email)
  t.ok(Math.abs(Date.parse(body.expiresAt) - Date.now() - 43_200_000) < 60_000)
  t.match(
    headers['set-cookie'],
    new RegExp(`^jwt=${body.token}; Path=/; Expires=[^;]+; HttpOnly; SameSite=Lax$`),
  )
  for (const sent of [
    { cookie: `a=b; jwt=${body.token}` },
    bearer(body.token),
    { authorization: `bearer  ${body.token}` },
  ])
    t.equal(await statusWith(sent), 200)
})

t.test(
  'over GraphQL, the fields after login run as that user, and those after logout as nobody',
  async (t) => {
    const response = await anonymous.graphql(
      'mutation($e: String!, $p: String!) { login(email: $e, password: $p) { token user { email } } a: tickets { createTicket(input: { title: "a" }) { creatorId } } }',
      { e: member.user.email, p: member.password },
    )
    t.match(response.data, {
      login: { user: { email: member.user.email } },
      a: { createTicket: { creatorId: member.user.id } },
    })
    t.match(response.headers['set-cookie'], response.data.login.token)
    const out = await anonymous.graphql(
      'mutation { logout tickets { createTicket(input: { title: "a" }) { id } } }',
      {},
      bearer(response.data.login.token),
    )
    t.strictSame([out.data.logout, codesOf(out)], [true, ['UNAUTHENTICATED']])
    t.match(out.headers['set-cookie'], /^jwt=;.*1970/)
  },
)

t.test('an unknown email and a wrong password get the same answer after the same work', async (t) => {
  const attempt = async (email) => {
    const before = app[INTERNALS].database.calls
    const { body } = await logIn(email, 'not the password')
    return { ...body, req_id: '', calls: app[INTERNALS].database.calls - before }
  }
  const wrong = await attempt(other.user.email)
  t.match(wrong, { status: 401, code: 'LOGIN_FAILED' })
  t.strictSame(await attempt('nobody@example.com'), wrong)
  // Only a password check can fill the queue for them.
  const flood = await times(400, (index) => logIn(`nobody${index}@example.com`, 'x'))
  t.strictSame([...new Set(flood.map(({ status }) => status))], [401, 503])
  t.match(
    (await app.service(User).get(app.systemCtx(), other.user.id)).value.password,
    /^\$argon2id\$v=19\$m=19456,t=2,p=1\$/,
  )
})

t.test('tokens that are not ours are refused', async (t) => {
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')
  const claims = JSON.parse(Buffer.from(member.token.split('.')[1], 'base64url'))
  const sign = (changes, secret = jwtSecret) => {
    const text = `${encode({ alg: 'HS256', typ: 'JWT' })}.${encode({ ...claims, ...changes })}`
    return `${text}.${createHmac('sha256', secret).update(text).digest('base64url')}`
  }
  t.equal(await statusWith(bearer(sign({}))), 200)
  const [head, , signature] = member.token.split('.')
  const tokens = {
    expired: sign({ exp: 1 }),
    endless: sign({ exp: undefined }),
    tampered: `${head}.${encode({ ...claims, sub: admin.user.id })}.${signature}`,
    unsigned: `${encode({ alg: 'none' })}.${encode(claims)}.`,
    'of another secret': sign({}, 'x'.repeat(32)),
    'of no user': sign({ sub: '0'.repeat(28) }),
    garbage: 'garbage',
  }
  for (const [name, token] of Object.entries(tokens)) {
    t.match(
      await anonymous.rest('GET', '/api/me', undefined, bearer(token)),
      { status: 401, body: { code: 'UNAUTHENTICATED' }, headers: { 'www-authenticate': 'Bearer' } },
      name,
    )
    t.equal(
      (await anonymous.rest('GET', '/hello', undefined, bearer(token))).status,
      200,
      'but do not spoil a public route',
    )
  }
})

t.test('a token that has been used still expires', async (t) => {
  const user = await login()
  t.equal(await statusWith(bearer(user.token)), 200)
  const later = Date.now() + 43_202_000
  t.capture(Date, 'now', () => later)
  t.equal(await statusWith(bearer(user.token)), 401)
})

t.test('checking a token makes no database trip', async (t) => {
  const user = await login()
  const before = app[INTERNALS].database.calls
  t.equal((await user.rest('GET', '/no-db/tickets')).status, 200)
  t.equal(app[INTERNALS].database.calls, before)
})

t.test('changes take effect on the next request', async (t) => {
  const user = await login()
  const session = async (password) => bearer((await logIn(user.user.email, password)).body.token)
  const second = await session(user.password)
  t.equal((await anonymous.rest('POST', '/api/logout', undefined, second)).status, 204)
  t.strictSame(
    [await statusWith(second), await statusWith(bearer(user.token))],
    [401, 200],
    'logout ends that session only',
  )

  const third = await session(user.password)
  const changePassword = (currentPassword, newPassword) =>
    user.rest('POST', '/api/me/password', { currentPassword, newPassword })
  t.equal((await changePassword('wrong', 'a new password')).body.code, 'LOGIN_FAILED')
  t.equal((await changePassword(user.password, 'short')).body.code, 'VALIDATION_FAILED')
  t.equal((await changePassword(user.password, 'a new password')).status, 204)
  t.strictSame(
    [await statusWith(third), await statusWith(bearer(user.token))],
    [401, 200],
    'a new password ends the others',
  )
  t.equal((await logIn(user.user.email, user.password)).status, 401)

  for (const [role, status] of [
    ['ADMIN', 200],
    ['MEMBER', 403],
  ]) {
    await change(user, { role })
    t.equal((await user.rest('GET', '/metrics')).status, status, `as ${role}`)
  }
  await change(user, { password: 'reset by an admin' })
  t.equal(await statusWith(bearer(user.token)), 401, 'a reset ends the kept session too')

  const fourth = await session('reset by an admin')
  await change(user, { disabled: true })
  t.strictSame(
    [await statusWith(fourth), (await logIn(user.user.email, 'reset by an admin')).body.code],
    [401, 'LOGIN_FAILED'],
  )
  await change(user, { disabled: false })
  t.strictSame(
    [await statusWith(fourth), await statusWith(await session('reset by an admin'))],
    [401, 200],
    'enabling revives no token',
  )
})

t.test('users', async (t) => {
  const account = { email: ' New@Example.com ', name: 'New', password: 'long enough' }
  t.equal((await member.rest('POST', '/api/users', account)).status, 403)
  t.equal((await member.rest('PATCH', `/api/users/${member.user.id}`, { role: 'ADMIN' })).status, 403)
  const { body } = await admin.rest('POST', '/api/users', account)
  t.match(body, { email: /^new@example.com$/, role: 'MEMBER', disabled: false, password: undefined })
  t.match((await admin.rest('POST', '/api/users', { ...account, email: 'NEW@example.com' })).body, {
    code: 'CONFLICT',
    detail: /email/,
  })
  t.equal((await admin.rest('PATCH', `/api/users/${body.id}`, { sessionEpoch: 0 })).status, 400)
  t.equal((await admin.rest('DELETE', `/api/users/${body.id}`)).status, 405)

  const emails = (users) => users.map(({ email }) => email).filter((email) => email !== null)
  t.strictSame(emails((await member.rest('GET', '/api/users')).body), [member.user.email])
  t.strictSame(emails((await member.graphql('{ users { list { email } } }')).data.users.list), [
    member.user.email,
  ])
  t.equal((await member.rest('GET', '/api/users?email=new@example.com')).status, 400)

  const first = (await admin.rest('GET', '/api/users?role=ADMIN')).body.at(-1)
  t.equal((await admin.rest('PATCH', `/api/users/${first.id}`, { disabled: true })).status, 200)
  for (const changes of [{ disabled: true }, { role: 'MEMBER' }])
    t.equal((await change(admin, changes)).body.code, 'CONFLICT', 'the last admin stays')
  t.equal((await admin.rest('GET', '/metrics')).status, 200)
})
