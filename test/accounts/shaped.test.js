// Accounts as a program shapes them.
import { defineEntity, defineUser, resource } from 'fastify-duet'
import t from 'tap'
import { z } from 'zod'
import { options } from '../../examples/dist/club.js'
import { start } from '../support/app.js'

const MAIL = { mail: true, publicUrl: 'http://127.0.0.1:8080' }
const GOOD = 'twelve or more'
const issueOf = ({ body }) => [body.issues?.[0].path.join(), body.issues?.[0].message]

t.test('a password policy holds wherever a password is set', async (t) => {
  const { admin, member, anonymous, mails } = await start(t, { ...options, ...MAIL, signUp: true })
  const [email, password, tooShort] = ['a@example.com', 'only nine', 'Use at least 12 characters']
  t.strictSame(issueOf(await admin.rest('POST', '/api/users', { email, name: 'A', password })), [
    'password',
    tooShort,
  ])
  const change = { currentPassword: member.password, newPassword: password }
  t.strictSame(issueOf(await member.rest('POST', '/api/me/password', change)), ['newPassword', tooShort])
  await anonymous.rest('POST', '/api/sign-up', { email, name: 'A' })
  const [{ token }] = await mails()
  t.strictSame(issueOf(await anonymous.rest('POST', '/api/sign-up/confirm', { token, password })), [
    'password',
    tooShort,
  ])
  t.equal((await anonymous.rest('POST', '/api/sign-up/confirm', { token, password: GOOD })).status, 200)
  await t.rejects(start(t, { ...options, adminPassword: password }), /Use at least 12.*ADMIN_PASSWORD/)
})

t.test('a sign-up is refused with its reason, or waits for an admin without a session', async (t) => {
  const account = { name: 'A', password: GOOD }
  const club = await start(t, { ...options, signUp: true })
  t.match(await club.anonymous.rest('POST', '/api/sign-up', { ...account, email: 'a@example.org' }), {
    body: { status: 403, detail: 'Sign up with your address at example.com' },
    logs: [{ errors: [{ rule: 'User.signUp', email: 'a@example.org' }] }],
  })

  const user = defineUser({
    beforeSave: (changes, old) => (old || changes.name !== 'A' ? changes : { ...changes, disabled: true }),
  })
  const { anonymous } = await start(t, { user, signUp: true })
  const waiting = await anonymous.rest('POST', '/api/sign-up', { ...account, email: 'a@example.com' })
  t.strictSame(
    [waiting.status, waiting.body?.token, waiting.headers['set-cookie']],
    [202, undefined, undefined],
  )
  const mailing = await start(t, { user, signUp: true, ...MAIL })
  await mailing.anonymous.rest('POST', '/api/sign-up', { ...account, email: 'a@example.com' })
  const [{ token }] = await mailing.mails()
  const confirmed = await mailing.anonymous.rest('POST', '/api/sign-up/confirm', { token, password: GOOD })
  t.strictSame([confirmed.status, confirmed.headers['set-cookie']], [403, undefined])
})

t.test('a user of single sign-on is not told to reset a password', async (t) => {
  const { anonymous, fromProvider, mails } = await start(t, { ...MAIL, provider: true, signUp: true })
  const email = 'staff@example.com'
  await (await fromProvider({ email, email_verified: true })).rest('GET', '/api/me')
  await anonymous.rest('POST', '/api/sign-up', { email, name: 'A' })
  t.match(await mails(), [{ text: /Log in with single sign-on/ }])
})

t.test('a manager gives only some roles', async (t) => {
  const { login, member } = await start(t, options)
  const manager = await login('MANAGER')
  const give = async (role) => (await manager.rest('PATCH', `/api/users/${member.user.id}`, { role })).status
  t.strictSame(
    [await give('COACH'), await give('MANAGER'), await give('ADMIN'), await give('MEMBER')],
    [200, 403, 403, 200],
  )
  t.notOk(
    (await manager.rest('GET', `/console/-/data/rights/User/${member.user.id}`)).body.locked.includes('role'),
  )
})

t.test('an admin hands a record to another owner', async (t) => {
  const { default: club } = await import('../../examples/dist/club.js')
  const Plain = defineEntity({
    name: 'Plain',
    fields: { n: z.int() },
    access: { read: 'owner', create: 'user', update: 'owner' },
  })
  const { admin, member, other } = await start(t, { ...options, plugins: [club, resource(Plain)] })
  const { location } = (await member.rest('POST', '/api/lockers', { label: 'One' })).headers
  const hand = async (client, creatorId, url = location) =>
    (await client.rest('PATCH', url, { creatorId })).status
  t.strictSame(
    [await hand(member, other.user.id), await hand(admin, '0'.repeat(28)), await hand(admin, other.user.id)],
    [403, 400, 200],
  )
  const countOf = async (client) => (await client.rest('GET', '/api/lockers')).body.length
  t.strictSame([await countOf(member), await countOf(other)], [0, 1])
  const plain = (await member.rest('POST', '/api/plains', { n: 1 })).headers.location
  t.equal(await hand(admin, other.user.id, plain), 400, 'only where the entity says so')
})

t.test('admins search and sort users by email, and nobody else does', async (t) => {
  const { admin, member } = await start(t)
  for (const [email, name] of [
    ['zed@club.example', 'Ann'],
    ['abe@club.example', 'Zoe'],
    ['mia@club.example', 'Mia'],
  ])
    await admin.rest('POST', '/api/users', { email, name, password: GOOD })
  const first = await admin.rest('GET', '/api/users?search=club&sort=email&limit=2&count=true')
  const rest = await admin.rest('GET', /<(.*)>/.exec(first.headers.link)[1])
  t.strictSame(
    [...first.body, ...rest.body].map(({ name }) => name),
    ['Zoe', 'Mia', 'Ann'],
  )
  t.equal(first.headers['x-total-count'], '3')
  const query = '{ users { list(search: "zed@club.example", sort: NAME_DESC) { name } } }'
  t.strictSame((await admin.graphql(query)).data.users.list, [{ name: 'Ann' }])
  t.match((await member.graphql(query)).errors, [{ extensions: { code: 'VALIDATION_FAILED' } }])
  for (const asked of ['?search=zed', '?sort=email', '?email_gte=z', '/counts?by=role&search=zed'])
    t.equal((await member.rest('GET', `/api/users${asked}`)).status, 400, asked)
})

t.test('any valid address can have an account, once', async (t) => {
  const { admin, anonymous } = await start(t)
  const create = async (email) =>
    (await admin.rest('POST', '/api/users', { email, name: 'A', password: GOOD })).status
  for (const email of [
    'r&d@example.com',
    'a/b=c@example.com',
    '"a b"@example.com',
    'josé@example.com',
    'a@bücher.example',
    'a@example.xn--zckzah',
  ])
    t.equal(await create(email), 201, email)
  for (const email of [
    'a b@example.com',
    'a..b@example.com',
    'a@-a.example',
    'a@example',
    'a@1.2',
    'a\u200b@example.com',
    'a@ｅxample.com',
    'a@example.com\nb',
  ])
    t.equal(await create(email), 400, email)
  for (const email of ['jose\u0301@example.com', 'a@xn--bcher-kva.example', 'a@example.テスト']) {
    t.equal(await create(email), 409, email)
    t.equal((await anonymous.rest('POST', '/api/login', { email, password: GOOD })).status, 200)
  }
})
