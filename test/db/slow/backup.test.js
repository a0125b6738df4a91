import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createHash } from 'node:crypto'
import t from 'tap'
import { INTERNALS, start, temporaryFolder, times } from '../../support/app.js'
import { ADMIN, DUET, duet, inProject, listAll, serve } from '../../support/process.js'

const args = [DUET, 'serve', '--plugin', inProject('test/fixtures/plugin.js')]
const fixture = (name) => inProject(`test/fixtures/format-1/${name}`)
const expected = JSON.parse(readFileSync(fixture('records.json')))
const backup = readFileSync(fixture('backup.ndjson'), 'utf8')

const ADDED = { '/api/tickets': { labels: [], dueAt: null, attachments: [] } }

async function assertWhole(t, cwd) {
  const service = await serve(t, {
    cwd,
    args,
    env: { JWT_SECRET: 'the secret of the fixture, and no other' },
  })
  const client = await service.login()
  for (const [path, records] of Object.entries(expected.records))
    t.strictSame(
      await listAll(client, path),
      records.map((record) => ({ ...record, ...ADDED[path] })),
      path,
    )
  const found = await client('GET', '/api/tickets?search=quoted&sort=-updatedAt&count=true')
  t.strictSame([found.body.length, found.headers.get('x-total-count')], [1, '1'], 'lists are built')
  t.equal((await client('GET', '/api/tickets?status=CLOSED')).body.length, 1, 'indexes work')
  t.equal((await client('POST', '/api/users', { ...ADMIN, name: 'Twin' })).status, 409, 'unique ones too')
  await service.stop()
}

function folderWith(bytes) {
  const cwd = temporaryFolder()
  writeFileSync(join(cwd, 'file'), bytes)
  return cwd
}

t.test('a store of format 1 opens whole, and backs up to the same file', async (t) => {
  const cwd = temporaryFolder()
  cpSync(fixture('store'), join(cwd, 'data/store'), { recursive: true })
  t.equal((await duet(['backup', 'copy'], { cwd })).code, 0)
  t.equal(readFileSync(join(cwd, 'copy'), 'utf8'), backup)
  await assertWhole(t, cwd)
})

t.test('a backup of format 1 restores whole, once', async (t) => {
  const cwd = folderWith(backup)
  t.match(await duet(['restore', 'file'], { cwd }), { code: 0, stdout: /Restored \d+ records/ })
  t.match(await duet(['restore', 'file'], { cwd }), { code: 1, stderr: /has data already/ })
  await assertWhole(t, cwd)
})

t.test('so does one that a Windows shell has saved', async (t) => {
  const cwd = folderWith(Buffer.from(`\ufeff${backup.replaceAll('\n', '\r\n')}`, 'utf16le'))
  t.equal((await duet(['restore', 'file'], { cwd })).code, 0)
  await assertWhole(t, cwd)
})

t.test('a cut or damaged file leaves nothing behind', async (t) => {
  const lines = backup.trimEnd().split('\n')
  const cases = [
    ['', /cut short/],
    [backup.slice(0, -200), /is not a JSON object/],
    [lines.slice(0, -1).join('\n'), /cut short/],
    [lines.toSpliced(2, 1).join('\n'), /checksum does not match/],
    [backup.replace('CLOSED"', 'CLOSES"'), /checksum does not match/],
    [backup + backup, /goes on after/],
    ['{"code":"UNAUTHENTICATED"}', /does not start as a Duet backup/],
    [backup.replace('"format":1', '"format":2'), /format 2.*Upgrade/],
  ]
  for (const [bytes, stderr] of cases) {
    const cwd = folderWith(bytes)
    t.match(await duet(['restore', 'file'], { cwd }), { code: 1, stderr })
    t.strictSame(readdirSync(cwd), ['file'])
  }

  const repeated = `${[...lines.slice(0, -1), lines[1]].join('\n')}\n`
  const cwd = folderWith(`${repeated}{"sha256":"${createHash('sha256').update(repeated).digest('hex')}"}`)
  t.match(
    await duet(['restore', 'file'], { cwd }),
    { code: 1, stderr: /Nothing was restored/ },
    'a failure halfway',
  )
  t.equal((await duet(['restore', fixture('backup.ndjson')], { cwd })).code, 0, 'leaves the store empty')
})

t.test('a backup of a running service is one moment of it', async (t) => {
  const { app, admin, member } = await start(t, { onDisk: true })
  const tickets = await times(
    600,
    async () => (await member.rest('POST', '/api/tickets', { title: 'Before' })).body,
  )
  await member.rest('POST', '/api/comments', { ticketId: tickets[0].id, body: 'Before' })
  t.equal((await member.rest('GET', '/api/backup')).status, 403)
  const quiet = (await admin.rest('GET', '/api/backup')).body

  let busy = ''
  for await (const chunk of app[INTERNALS].database.backup()) {
    busy += chunk
    await member.rest('DELETE', `/api/tickets/${tickets.shift().id}`)
    await member.rest('POST', '/api/comments', { ticketId: tickets.at(-1).id, body: 'During' })
  }
  t.ok(busy === quiet)
  t.match(await duet(['restore', 'file'], { cwd: folderWith(quiet) }), { stdout: 'Restored 605 records' })
})
