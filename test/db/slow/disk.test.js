import { spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { cpSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { temporaryFolder, until } from '../../support/app.js'
import { duet, findProgram, listAll, serve, skipWithout } from '../../support/process.js'
import { embeddedStore } from '../../support/releases.js'
import { needsServer, startServer } from '../../support/server.js'

const needsPrlimit = skipWithout(findProgram('prlimit'), 'prlimit')
const limitFiles = ({ child }, bytes) =>
  spawnSync('prlimit', [`--pid=${child.pid}`, `--fsize=${bytes}:unlimited`])

const disk = temporaryFolder()
const isMounted = spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=100m', 'tmpfs', disk]).status === 0
if (isMounted) process.prependListener('exit', () => spawnSync('umount', ['-l', disk]))

const create = (client) => client('POST', '/api/tickets', { title: randomBytes(20).toString('hex') })
const count = async (client) =>
  Number((await client('GET', '/api/tickets?count=true')).headers.get('x-total-count'))
const lineOf = (service, { headers }) =>
  until(() => service.stdout.split('\n').find((line) => line.includes(headers.get('x-request-id'))))

t.test(
  'on a full disk writes are refused, until there is room',
  { skip: !isMounted && 'cannot mount a tmpfs' },
  async (t) => {
    const service = await serve(t, { env: { DATA_DIR: join(disk, 'data') } })
    const client = await service.login()
    const { body: ticket } = await create(client)
    t.throws(() => writeFileSync(join(disk, 'filler'), Buffer.alloc(100 * 2 ** 20)), /ENOSPC/)
    const url = `/api/tickets/${ticket.id}`
    const refusals = [
      await create(client),
      await client('DELETE', url),
      await client('PATCH', url, { title: 'New' }, { 'idempotency-key': 'one' }),
    ]
    for (const refusal of refusals) t.match(refusal, { status: 507, body: { code: 'STORE_FULL' } })
    t.match(await lineOf(service, refusals[0]), /The disk is full/)
    t.strictSame(await listAll(await service.login(), '/api/tickets'), [ticket])
    rmSync(join(disk, 'filler'))
    t.equal((await create(client)).status, 201)
    t.equal(await count(client), 2)
    await service.stop()
  },
)

t.test(
  'after a write has failed all the same, it is never served, and the process ends once there is room',
  needsPrlimit,
  async (t) => {
    const service = await serve(t)
    const client = await service.login()
    const { body: ticket } = await create(client)
    limitFiles(service, 1000)
    const [url, batch] = [`/api/tickets/${ticket.id}`, []]
    batch.push(
      { method: 'PATCH', url, body: { title: 'Lost' } },
      { method: 'POST', url: '/api/tickets', body: { title: 'Lost' } },
    )
    const failed = await client('POST', '/api/batch', batch)
    t.match(failed, { status: 503, body: { outcome: 'unknown' } })
    t.match(await lineOf(service, failed), /File too large/)
    t.equal((await create(client)).status, 503)
    t.strictSame((await client('GET', url)).body, ticket)
    for (const query of ['', 'sort=-updatedAt', 'status=OPEN'])
      t.strictSame(await listAll(client, '/api/tickets', query), [ticket])
    t.strictSame([await listAll(client, '/api/tickets', 'search=lost'), await count(client)], [[], 1])
    t.strictSame(
      [(await client('GET', '/readyz')).status, (await client('GET', '/api/backup')).status],
      [503, 503],
    )

    limitFiles(service, 'unlimited')
    t.match(await service.ended, { code: 1, stdout: /The disk has room again/ })
    const next = await (await serve(t, { cwd: service.cwd })).login()
    t.strictSame(await listAll(next, '/api/tickets'), [ticket])
    t.equal((await create(next)).status, 201)
  },
)

t.test(
  "a server's disk fault is in the log, and reads go on",
  { skip: needsServer.skip || needsPrlimit.skip },
  async (t) => {
    const server = await startServer(t, { ignoresFileLimit: true })
    const service = await serve(t, { env: server.env })
    const client = await service.login()
    const { body: ticket } = await create(client)
    limitFiles(server, 1000)
    const failed = await create(client)
    t.match(failed, { status: 503, body: { code: 'UNAVAILABLE' } })
    t.match(await lineOf(service, failed), /File too large/)
    t.strictSame((await client('GET', `/api/tickets/${ticket.id}`)).body, ticket)
  },
)

t.test('a damaged store stops the start, each time, and points to the backup', async (t) => {
  const define = ({ z }) => ({ name: 'Note', fields: { text: z.string() } })
  const add = async ({ ctx, Note, given: isKilled }) => {
    for (let n = 0; n < 20; n += 1) await Note.create(ctx, { text: 'x'.repeat(n % 2 ? 10 : 5000) })
    if (isKilled) process.kill(process.pid, 'SIGKILL')
  }
  const store = embeddedStore()
  await store.start(define, add)
  // A compaction can end after the process has taken its last checksums, and then the next start takes them.
  const hasAllSums = (folder) => {
    const { name, size } = JSON.parse(readFileSync(join(folder, 'DUET-FILES'), 'utf8')).manifest
    return statSync(join(folder, name), { throwIfNoEntry: false })?.size === size
  }
  do await store.start(define)
  while (!hasAllSums(join(store.cwd, 'data/store')))
  const closed = temporaryFolder()
  cpSync(join(store.cwd, 'data'), closed, { recursive: true })
  await store.start(define, add, { given: true })
  const killed = join(store.cwd, 'data')

  const flip = (path) => {
    const bytes = readFileSync(path)
    bytes[bytes.length >> 1] ^= 1
    writeFileSync(path, bytes)
  }
  const shorten = (path) => truncateSync(path, statSync(path).size - 5)
  const cases = [
    [killed, /\.log$/, rmSync, /write-ahead log.* is missing/],
    [killed, /\.log$/, shorten, /\.log is cut short/],
    [killed, /\.log$/, flip, /checksum of \d+\.log/],
    [killed, /\.log$|^DUET-/, rmSync, /write-ahead log/],
    [closed, /^CURRENT/, rmSync, /CURRENT is missing/],
    [closed, /^MANIFEST/, shorten, /MANIFEST-\d+ is cut short/],
    [closed, /\.sst$/, flip, /checksum of \d+\.sst/],
    [closed, /\.sst$|^DUET-/, rmSync, /Corruption|No such file/],
    [closed, /\.blob$/, rmSync, /\.blob is missing/],
  ]
  const spoiled = ([from, names, spoil]) => {
    const DATA_DIR = temporaryFolder()
    cpSync(from, DATA_DIR, { recursive: true })
    for (const name of readdirSync(join(DATA_DIR, 'store')))
      if (names.test(name)) spoil(join(DATA_DIR, 'store', name))
    return { DATA_DIR }
  }
  for (const each of cases) {
    const { code, stderr } = await duet(['backup', 'file'], { env: spoiled(each) })
    t.match([code, stderr, stderr], [1, each[3], /is damaged.*backup/])
  }

  const withReplacedFile = (path) => {
    const note = JSON.parse(readFileSync(path, 'utf8'))
    const data = [...note.data, { ...note.data[0], name: '000001.sst' }]
    writeFileSync(path, JSON.stringify({ ...note, data, isSettled: true }))
  }
  const healthy = spoiled([closed, /^DUET-FILES$/, withReplacedFile])
  t.match(await duet(['backup', 'file'], { env: healthy }), { code: 0 }, 'a file that RocksDB removed late')

  const env = spoiled(cases[1])
  const countNotes = async ({ ctx, Note }) => (await Note.count(ctx)).value
  for (const time of ['first', 'second'])
    t.match((await store.start(define, countNotes, { env })).refusal, /is damaged/, time)
  writeFileSync(join(env.DATA_DIR, 'store/ACCEPT-DATA-LOSS'), '')
  t.match(await store.start(define, countNotes, { env }), { value: 39, warnings: [/Records may be missing/] })
  t.match(await store.start(define, countNotes, { env }), { value: 39, warnings: { length: 0 } })
  t.notOk(readdirSync(join(env.DATA_DIR, 'store')).includes('ACCEPT-DATA-LOSS'))
  t.equal((await store.start(define, countNotes)).value, 40, 'a kill alone is no damage')
  rmSync(join(killed, 'store'), { recursive: true })
  t.match(await store.start(define, countNotes), {
    value: 0,
    warnings: [/is gone, so this one starts empty.*backup/],
  })
})
