import { join } from 'node:path'
import t from 'tap'
import { temporaryFolder, until } from '../../support/app.js'
import { BACKGROUND_ARGS, backgroundStore } from '../../support/background.js'
import { duet, inProject, launch } from '../../support/process.js'
import { startReceiver } from '../../support/receiver.js'
import { databaseServer, needsServer } from '../../support/server.js'

// Most of this is waiting.
t.jobs = 3

t.test('a stop lets a short job finish, and hands a long one back', async (t) => {
  const store = backgroundStore(t)
  const first = await store.start()
  await first.enqueue({ name: 'sleep', input: 1500 }, { name: 'sleep', input: 600_000 })
  await until(() => store.trace().length >= 2)
  t.equal((await first.stop()).code, 0)
  t.match(
    first.lines().filter(({ msg }) => msg === 'job'),
    [{ level: 30 }, { level: 40, aborted: true }],
  )
  t.match(await (await store.start({ JOBS: 'false' })).jobs(), [
    { state: 'waiting', attempts: 0 },
    { state: 'done' },
  ])
})

t.test('a job that keeps killing the process runs out of attempts, and its neighbour does not', async (t) => {
  const store = backgroundStore(t)
  const first = await store.start({ JOBS: 'false' })
  await first.enqueue({ name: 'poison' }, { name: 'sleep', input: 1000 })
  await first.stop()
  for (let attempt = 0; attempt < 4; attempt += 1) await launch(BACKGROUND_ARGS, store).ended
  const { jobs } = await store.start()
  await until(async () => (await jobs()).every(({ state }) => state === 'done' || state === 'failed'))
  t.match(
    [...(await jobs('name=poison')), ...(await jobs('name=sleep'))],
    [{ state: 'failed', attempts: 4, error: 'cut off' }, { state: 'done' }],
  )
})

t.test('a schedule fires once after a pause, and follows its definition', async (t) => {
  const store = backgroundStore(t)
  const at = (CLOCK, CRON) =>
    store.start({
      CLOCK,
      CRON,
      SESSION_TTL: '31536000',
      NODE_OPTIONS: `--import ${inProject('test/support/clock.js')}`,
    })
  const runAts = async ({ jobs }) =>
    (await jobs('state=waiting')).map(({ runAt }) => runAt.slice(5, 16)).join()
  for (const [clock, cron, next] of [
    ['2030-01-01T12:00Z', '0 7 * * *', '01-02T07:00'],
    ['2030-01-09T12:00Z', '0 7 * * *', '01-10T07:00'],
    ['2030-01-09T13:00Z', '0 20 * * *', '01-09T20:00'],
  ]) {
    const service = await at(clock, cron)
    await until(async () => (await runAts(service)) === next)
    await service.stop()
  }
  t.strictSame(store.trace(), ['tick'])
})

t.test('a backup holds all three, and its copy sends nothing until an admin says so', async (t) => {
  const [store, receiver] = [
    backgroundStore(t, { JWT_SECRET: 'one secret for the store and its copy' }),
    await startReceiver(t),
  ]
  const first = await store.start({ JOBS: 'false' })
  const hook = `/api/system/webhooks/${(await first.admin('POST', '/api/system/webhooks', { url: receiver.url, events: ['*'] })).body.id}`
  const { id } = (await first.admin('POST', '/api/items', { mark: 'a' })).body
  await first.admin('DELETE', `/api/items/${id}`)
  await first.stop()
  const [file, env] = [join(store.cwd, 'backup'), { DATA_DIR: temporaryFolder() }]
  await duet(['backup', file], store)
  t.equal((await duet(['restore', file], { env })).code, 0)

  const copy = await store.start(env)
  await until(() => store.trace().includes('a'))
  t.match((await copy.admin('GET', hook)).body, { enabled: false, disabledReason: 'restored from a backup' })
  t.match((await copy.admin('POST', `/api/items/${id}/restore`, {})).body, { mark: 'a', version: 3 })
  await until(() => store.trace().length === 2)
  t.strictSame(receiver.deliveries, [])
  await copy.admin('PATCH', hook, { enabled: true })
  await until(() => receiver.deliveries.length === 2)
  await copy.stop()
  t.equal((await (await store.start(env)).admin('GET', hook)).body.enabled, true)
})

t.test(
  'on a server, a long job keeps its lease, a paused one loses it, and a schedule fires once',
  needsServer,
  async (t) => {
    const store = backgroundStore(t, { ...(await databaseServer(t)), CRON: '*/2 * * * * *' })
    const paused = await store.start()
    const [lost] = await paused.enqueue({ name: 'sleep', input: 3000 })
    await until(() => store.trace().includes('begin 3000'))
    paused.child.kill('SIGSTOP')
    const [second, third] = [await store.start(), await store.start()]
    await second.enqueue({ name: 'sleep', input: 19_000 })
    await until(async () => (await third.jobs('name=sleep&state=done')).length === 2, 60_000)
    paused.child.kill('SIGCONT')
    t.match(await until(() => paused.lines().find(({ job_id }) => job_id === lost)), {
      errors: [{ reason: 'lost its lease' }],
    })
    t.match(await third.jobs('name=sleep'), [{ attempts: 1 }, { attempts: 2, error: null }])
    t.equal(store.trace().filter((line) => line === 'begin 19000').length, 1)
    const times = (
      await until(async () => (await third.jobs('name=tick')).length > 2 && third.jobs('name=tick'))
    ).map(({ runAt }) => runAt)
    t.equal(new Set(times).size, times.length)
  },
)
