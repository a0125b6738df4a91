// HTTP and settings as browsers, proxies, apps and people write them.
import { defineEntity, resource } from 'fastify-duet'
import t from 'tap'
import { z } from 'zod'
import { readSettings } from '../../dist/src/core/settings/settings.js'
import { smtpOptions } from '../../dist/src/mail/smtp.js'
import { start } from '../support/app.js'

let today = 1
const access = { read: 'user', create: 'user', update: 'user' }
const Bill = defineEntity({
  name: 'Bill',
  fields: { at: z.iso.datetime({ offset: true }).optional() },
  computed: { day: { type: z.int(), get: () => today } },
  access,
})
const Memo = defineEntity({ name: 'Memo', fields: { text: z.string().default('') }, access })
const operations = (generated) => ({
  get: (ctx, id) => generated.get(ctx, id).map((memo) => ({ ...memo, text: `day ${today}` })),
})
const APP = 'capacitor://localhost'
const { member, anonymous } = await start(t, {
  plugins: [resource(Bill), resource(Memo, { operations })],
  corsOrigins: [APP],
})

t.test('a 304 is only for the same body, and If-Match takes every form of the tag', async (t) => {
  for (const path of ['/api/bills', '/api/memos']) {
    const { location } = (await member.rest('POST', path, {})).headers
    const { etag } = (await member.rest('GET', location)).headers
    const packed = etag.replace(/"$/, '-gzip"')
    const revalidate = async (tag) =>
      (await member.rest('GET', location, undefined, { 'if-none-match': tag })).status
    t.strictSame(
      [await revalidate(etag), await revalidate(`W/${packed}`), await revalidate('"1"')],
      [304, 304, 200],
    )
    today += 1
    t.equal(await revalidate(etag), 200)
    const save = async (tag) => (await member.rest('PATCH', location, {}, { 'if-match': tag })).status
    t.strictSame(
      [await save(packed), await save(etag), await save('"2"'), await save('"3-br"'), await save('"4x"')],
      [200, 412, 200, 200, 412],
    )
  }
})

t.test('a time is read as SQL and other languages write it', async (t) => {
  for (const at of ['2024-05-01 10:00:00+0100', '2024-05-01T10:00:00+01', '2024-05-01 10:00:00 +01:00'])
    t.equal((await member.rest('POST', '/api/bills', { at })).body.at, '2024-05-01T10:00:00+01:00')
  t.equal(
    (await member.rest('POST', '/api/tickets', { title: 'a', dueAt: '2024-05-01 10:00:00' })).status,
    400,
    'never without a zone',
  )
})

t.test('a quoted idempotency key is the bare one', async (t) => {
  const idOf = async (key) =>
    (await member.rest('POST', '/api/memos', {}, { 'idempotency-key': key })).body.id
  t.equal(await idOf('"a\\"b"'), await idOf('a"b'))
  t.type(await idOf(`"${'k'.repeat(255)}"`), 'string')
})

t.test("an app's origin, and a monitor's methods", async (t) => {
  const allowedFor = async (origin) =>
    (
      await anonymous.rest('OPTIONS', '/api/login', undefined, {
        origin,
        'access-control-request-method': 'POST',
      })
    ).headers['access-control-allow-origin']
  t.strictSame(
    [await allowedFor(APP), await allowedFor('null'), await allowedFor('capacitor://other')],
    [APP, undefined, undefined],
  )
  const plain = (await start(t)).anonymous
  t.match(await plain.rest('OPTIONS', '/api/tickets'), { status: 204, headers: { allow: 'GET, HEAD, POST' } })
  for (const url of ['/', '/healthz', '/readyz', '/console', '/openapi.json'])
    t.equal((await plain.rest('HEAD', url)).status, (await plain.rest('GET', url)).status, url)
})

t.test("a mail server's URL means what it says", async (t) => {
  const optionsOf = (rest) => smtpOptions(`smtp://desk:${rest}`)
  t.has(optionsOf('p@mail.example?ignoreTLS=false'), { requireTLS: true, ignoreTLS: false, secure: false })
  t.has(optionsOf('p@mail.example?ignoreTLS=true'), { requireTLS: false, ignoreTLS: true })
  t.has(optionsOf('p@mail.example:465?tls.rejectUnauthorized=no'), {
    secure: true,
    tls: { rejectUnauthorized: false },
  })
  for (const pass of ['tea@five%$x', 'a:b+c', '100%', 'größe 1'])
    for (const typed of [pass, encodeURIComponent(pass)])
      t.equal(optionsOf(`${typed}@mail.example`).auth.pass, pass)
  const read = (more) =>
    readSettings(
      {},
      { PUBLIC_URL: 'https://a.example', SMTP_URL: 'smtp://a.example', MAIL_FROM: 'a@a.example', ...more },
    )
  t.throws(() => read({ SMTP_URL: 'smtp://a.example?ignoreTLS=never' }), /SMTP_URL takes true or false/)
  for (const MAIL_FROM of ['Desk', 'a@b..c', 'Desk <a b@c.example>', 'a@b.example;c'])
    t.throws(() => read({ MAIL_FROM }), /MAIL_FROM/)
  for (const MAIL_FROM of ['"Desk, Inc." <a@b.example>', 'Desk, Inc. <a@localhost>'])
    t.ok(read({ MAIL_FROM }))
})
