import { hash } from 'node:crypto'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { bearer, seeded, temporaryFolder, times, until } from '../../support/app.js'
import { needsBucket } from '../../support/bucket.js'
import { newPlace, picture } from '../../support/files.js'
import { duet, DUET, freePort, inProject, listAll, serve } from '../../support/process.js'
import { databaseServer, needsServer } from '../../support/server.js'

const PAPERS = '/api/papers'
const KILLS = 4
const DAY_MS = 86_400_000

const serving = (plugin = inProject('test/fixtures/documents.js')) => [DUET, 'serve', '--plugin', plugin]

async function start(t, env, { days = 0, plugin } = {}) {
  const CLOCK = new Date(Date.now() + days * DAY_MS).toISOString()
  const clock = days > 0 ? ['--import', inProject('test/support/clock.js')] : []
  const service = await serve(t, { args: [...clock, ...serving(plugin)], env: { CLOCK, ...env } })
  const admin = await service.login()
  const call = (path, options) => fetch(service.url + path, { headers: bearer(admin.token), ...options })
  return Object.assign(service, {
    admin,
    call,
    upload: async (body, field = 'scan') =>
      (
        await call(`${PAPERS}/files?field=${field}&name=${hash('sha256', body)}`, { method: 'POST', body })
      ).json(),
    isWhole: async ({ url, name }) =>
      hash('sha256', Buffer.from(await (await call(url)).arrayBuffer())) === name,
  })
}

const bytesOf = (size, text) => Buffer.alloc(size, `\0${text}`)

const settlesAt = (place, ids) =>
  until(async () => String(await place.stored()) === String(ids.toSorted()), 30_000).catch(() => false)

async function killAtRandom(t, isBucket, count, shared) {
  const [place, random] = [await newPlace(isBucket), seeded(28)]
  const env = { ...place.env, ...shared }
  const instances = []
  while (instances.length < count) instances.push(await start(t, env))
  const any = () => instances[Math.floor(random() * count)]
  // By record: its file, as last acknowledged. One with a write under way is not in it.
  const known = new Map()
  let writes = 0
  async function write(method, id = '', scan) {
    known.delete(id)
    const { status, body } = await any().admin(method, `${PAPERS}/${id}`, scan && { scan: scan.id })
    if (status < 300) known.set(body.id, scan?.id)
    writes += 1
    return body.id
  }
  const upload = () => any().upload(bytesOf(Math.ceil(random() ** 3 * 1_000_000), random()))
  async function work(isOver) {
    while (!isOver()) {
      const scan = await upload()
      const id = random() < 0.9 && (await write('POST', '', scan))
      if (id && random() < 0.3) await write('POST', '', scan)
      if (id && random() < 0.4) await write('PATCH', id, await upload())
      if (id && random() < 0.4) await write('DELETE', id)
    }
  }
  for (let kill = 0; kill < KILLS; kill += 1) {
    const [goal, which] = [writes + 30 + random() * 40, Math.floor(random() * count)]
    let isOver = false
    const load = times(8, () => work(() => isOver).catch(() => {}))
    await until(() => writes >= goal, 60_000)
    await instances[which].stop('SIGKILL')
    isOver = true
    await load
    if (kill < KILLS - 1) instances[which] = await start(t, env)
  }
  for (const instance of instances) await instance.stop('SIGKILL')

  const later = await start(t, env, { days: 2 })
  const papers = await listAll(later.admin, PAPERS)
  const scanOf = (id) => papers.find((paper) => paper.id === id)?.scan.id
  t.strictSame(
    [...known].filter(([id, scan]) => scanOf(id) !== scan),
    [],
    'each acknowledged write holds',
  )
  const used = [...new Set(papers.map(({ scan }) => scan.id))]
  await settlesAt(place, used)
  t.strictSame(await place.stored(), used.sort(), 'nothing else is left')
  t.ok(
    papers.length > 20 && (await Promise.all(papers.map(({ scan }) => later.isWhole(scan)))).every(Boolean),
  )
}

t.test('kills amid uploads and deletes, in a folder', (t) => killAtRandom(t, false, 1))

t.test(
  'the same in a bucket, with two instances',
  { skip: needsBucket.skip || needsServer.skip },
  async (t) => killAtRandom(t, true, 2, await databaseServer(t)),
)

t.test(
  'the files of a field that a migration drops go within a day, unless their entity is not served',
  async (t) => {
    const place = await newPlace(false)
    const first = await start(t, place.env)
    const [scan, audit] = [await first.upload('one'), await first.upload('two', 'audit')]
    await first.admin('POST', PAPERS, { scan, audit })
    await first.stop()
    const plugin = (text) => {
      const path = join(temporaryFolder(), 'plugin.mjs')
      writeFileSync(
        path,
        `import * as duet from ${JSON.stringify(inProject('dist/src/index.js'))}\nexport default ${text}`,
      )
      return path
    }
    const without = await start(t, place.env, { days: 2, plugin: plugin('duet.tickets') })
    await until(
      async () =>
        (await without.admin('GET', '/api/system/jobs?name=duet.checkFiles&state=done')).body.length,
    )
    await without.stop()
    const renamed = plugin(`duet.resource(duet.defineEntity({
    name: 'Page', renamedFrom: 'Paper', fields: { front: duet.file() }, access: { read: 'user' },
    migrations: [{ name: 'keep the scan', up: ({ scan }) => ({ front: scan }) }],
  }))`)
    const later = await start(t, place.env, { days: 4, plugin: renamed })
    t.ok(await settlesAt(place, [scan.id]))
    t.ok(await later.isWhole((await later.admin('GET', '/api/pages')).body[0].front))
  },
)

async function backUpAndRestore(t, [from, to], shared) {
  const service = await start(t, { ...from.env, ...shared })
  const image = await picture(90, 90).png().toBuffer()
  const create = async (values) => (await service.admin('POST', PAPERS, values)).body
  const papers = await times(12, async (n) => create({ scan: await service.upload(bytesOf(n * 270_000, n)) }))
  const { photo } = await create({ photo: await service.upload(image, 'photo') })
  await service.call(`${photo.url}?width=20`)

  // The download stands still until its body is read, and by then the records and their rows are gone.
  const backup = await service.call('/api/backup')
  for (const { id } of papers) await service.admin('DELETE', `${PAPERS}/${id}`)
  await until(
    async () =>
      (await service.admin('GET', '/api/system/jobs?name=duet.removeFiles&state=done')).body.length >= 12,
  )
  const file = join(temporaryFolder(), 'backup')
  writeFileSync(file, Buffer.from(await backup.arrayBuffer()))
  await service.stop()

  const damaged = `${file}.damaged`
  writeFileSync(damaged, readFileSync(file, 'utf8').replace('"bytes":"A', '"bytes":"B'))
  t.match(await duet(['restore', damaged], { env: to.env }), { code: 1, stderr: /damaged/ })
  t.strictSame(await to.stored(), [])
  t.match(await duet(['restore', file], { env: to.env }), { code: 0, stdout: /and 13 files/ })
  const copy = await start(t, to.env)
  for (const each of [photo, ...papers.map(({ scan }) => scan)]) t.ok(await copy.isWhole(each))
  t.equal((await copy.call(`${photo.url}?width=20`)).status, 200)
  await copy.stop()

  t.match(await duet(['backup', file], { env: to.env }), { code: 0 })
  const elsewhere = { DATA_DIR: to.env.DATA_DIR, FILES_URL: temporaryFolder() }
  t.match(await duet(['backup', file], { env: elsewhere }), {
    code: 1,
    stderr: /without 13 of the records' files/,
  })
}

t.test('a backup has the files of its moment', async (t) =>
  backUpAndRestore(t, await times(2, () => newPlace(false))),
)

t.test('also from a server and a bucket', { skip: needsBucket.skip || needsServer.skip }, async (t) =>
  backUpAndRestore(t, await times(2, () => newPlace(true)), await databaseServer(t)),
)

t.test('a start says that the files are gone, and goes on', async (t) => {
  const { env } = await newPlace(false)
  const first = await start(t, env)
  const { scan } = (await first.admin('POST', PAPERS, { scan: await first.upload('one') })).body
  await first.stop()
  rmSync(env.FILES_URL, { recursive: true })
  const second = await start(t, env)
  t.match(second.stdout, /files are not in .* Set FILES_URL/)
  t.equal((await second.call(scan.url)).status, 500)
  t.ok((await second.upload('two')).id)
})

t.test('instances cannot split the files', needsServer, async (t) => {
  const server = await databaseServer(t)
  const [first, second] = [await start(t, server), await start(t, server)]
  t.match(second.stdout, /Several instances need one FILES_URL/)
  const { scan } = (await first.admin('POST', PAPERS, { scan: await first.upload('one') })).body
  t.match(await second.upload('two'), { status: 503 })
  await t.rejects(
    start(t, { ...server, FILES_URL: temporaryFolder() }),
    /Give every instance the same FILES_URL/,
  )
  t.ok(await (await start(t, { ...server, FILES_URL: join(first.cwd, 'data/files') })).isWhole(scan))
})

t.test('a bucket that refuses stops the start, and one that is away does not', needsBucket, async (t) => {
  const { env } = await newPlace(true)
  await t.rejects(start(t, { ...env, FILES_SECRET_KEY: 'wrong' }), /Cannot use the bucket.*403/)
  await t.rejects(start(t, { ...env, FILES_URL: `${new URL(env.FILES_URL).origin}/other` }), /NoSuchBucket/)
  const away = await start(t, { ...env, FILES_URL: `http://127.0.0.1:${await freePort()}/files` })
  t.match(await away.upload('one'), { status: 503 })
  t.notMatch(away.stdout, env.FILES_SECRET_KEY)
})

t.test('widths without sharp stop the start', async (t) => {
  const hook = `export const resolve = (name, context, next) => next(name === 'sharp' ? 'not-installed' : name, context)`
  const register = `import { register } from 'node:module'; register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)})`
  const args = ['--import', `data:text/javascript,${encodeURIComponent(register)}`, ...serving()]
  await t.rejects(serve(t, { args }), /Paper.photo: "widths" needs the package sharp.*npm install sharp/s)
})
