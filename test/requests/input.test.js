// Input as people really send and save it.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { readSettings } from '../../dist/src/core/settings/settings.js'
import { createTicket, listen, start, temporaryFolder } from '../support/app.js'
import { rawHttp } from '../support/socket.js'

const { app, member, login } = await start(t)
const TITLE = 'Café “Zoë” €5'
const json = JSON.stringify({ title: TITLE })
const utf16 = (text) => Buffer.from(text, 'utf16le')
const windows1252 = Buffer.from('{"title":"Caf\xe9 \x93Zo\xeb\x94 \x805"}', 'latin1')
const post = (body, type) =>
  member.rest('POST', '/api/tickets', Buffer.from(body), type && { 'content-type': type })

t.test('bodies that mean the same', async (t) => {
  const cases = {
    'a byte-order mark': [`\ufeff${json}`, 'application/json'],
    'UTF-16 with a mark': [utf16(`\ufeff${json}`), 'application/json'],
    'declared UTF-16': [utf16(json), 'application/json; charset=utf-16'],
    'big-endian UTF-16': [utf16(json).swap16(), 'application/json; charset="UTF-16"'],
    'a mark that overrules the charset': [`\ufeff${json}`, 'application/json; charset=iso-8859-1'],
    'Latin-1': [windows1252, 'application/json; charset=ISO-8859-1'],
    capitals: [json, 'Application/JSON; Charset=UTF-8'],
    'merge patch': [json, 'application/merge-patch+json'],
    'curl -d': [` ${json}\r\n`, 'application/x-www-form-urlencoded'],
    'no content type': [json],
  }
  for (const [name, [body, type]] of Object.entries(cases))
    t.equal((await post(body, type)).body.title, TITLE, name)
})

t.test('bodies that cannot be read get a message that names the cause', async (t) => {
  const cases = [
    [windows1252, 'application/json', 400, /not valid UTF-8.*declare the charset/],
    [json, 'application/json; charset=us-ascii', 400, /not ASCII/],
    [utf16(`\ufeff${json}`).subarray(0, -1), 'application/json', 400, /not valid UTF-16/],
    [json, 'application/json; charset=klingon', 415, /charset/],
    ['title=a', 'application/x-www-form-urlencoded', 415, /as JSON/],
    [json, 'text/plain', 415, /Content-Type: application\/json/],
    ['{"title":"a",}', 'application/json', 400, /position 13/],
  ]
  for (const [body, type, status, detail] of cases)
    t.match((await post(body, type)).body, { status, detail }, type)
})

t.test('requests that mean the same', async (t) => {
  const { id } = await createTicket(member)
  const typed = { 'content-type': 'application/json' }
  t.equal((await member.rest('GET', '/api/tickets/?after=&status=&limit=1')).body[0].id, id)
  t.equal(
    (await member.graphql('{ tickets { list(after: "", first: 1) { id } } }')).data.tickets.list[0].id,
    id,
  )
  t.equal((await member.rest('DELETE', `/api/tickets/${id}/`, undefined, typed)).status, 200)
  t.equal((await (await login()).rest('POST', '/api/logout', undefined, typed)).status, 204)

  const head = `POST /api/tickets HTTP/1.1\r\nHost: a\r\nConnection: close, Upgrade\r\nUpgrade: h2c\r\nAuthorization: Bearer ${member.token}`
  const { status } = await rawHttp(
    await listen(app),
    `${head}\r\nContent-Length: ${Buffer.byteLength(json)}\r\n\r\n${json}`,
  ).answer
  t.equal(status, 201, 'an offer to upgrade to HTTP/2')
})

t.test('.env', async (t) => {
  const folder = temporaryFolder()
  t.chdir(folder)
  const text = `export SESSION_TTL=60 # a minute\r\n\r\n# A comment\r\nADMIN_PASSWORD="pä ss#word"\r\nDB_DATABASE = 'live'\r\nRATE_LIMIT=\r\nHOST=from-the-file`
  const expected = {
    sessionTtl: 60,
    adminPassword: 'pä ss#word',
    dbDatabase: 'live',
    rateLimit: 6000,
    host: 'from-the-file',
  }
  delete process.env.HOST
  for (const bytes of [text, `\ufeff${text}`, utf16(`\ufeff${text}`), utf16(text).swap16()]) {
    writeFileSync(join(folder, '.env'), bytes)
    t.hasStrict(readSettings({}), expected)
  }
  process.env.HOST = 'from-the-environment'
  t.strictSame(
    [readSettings({}).host, readSettings({ host: 'an-option' }).host],
    ['from-the-environment', 'an-option'],
  )
  writeFileSync(join(folder, '.env'), Buffer.from(text, 'latin1'))
  t.throws(() => readSettings({}), /Save it as UTF-8/)
})

t.test('a bad setting is named', async (t) => {
  const cases = {
    PORT: '80a',
    SESSION_TTL: '0',
    RATE_LIMIT: '-1',
    CACHE_SIZE: '64MB',
    LOG_LEVEL: 'loud',
    CORS_ORIGINS: '*',
    TRUST_PROXY: 'maybe',
    ADMIN_EMAIL: 'admin',
    ADMIN_PASSWORD: 'short',
    DB_URL: 'ws://root:hunter2@db',
    DB_USER: 'alone',
  }
  for (const [name, value] of Object.entries(cases))
    t.throws(() => readSettings({}, { [name]: value }), { name: 'StartError', message: name }, name)
  t.throws(() => readSettings({ dataDirectory: 'x' }, {}), /"dataDirectory" is not an option/)
})
