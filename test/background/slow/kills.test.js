import t from 'tap'
import { seeded, times, until } from '../../support/app.js'
import { backgroundStore } from '../../support/background.js'
import { listAll } from '../../support/process.js'
import { startReceiver } from '../../support/receiver.js'
import { databaseServer, needsServer } from '../../support/server.js'

const KILLS = 4

async function killAtRandom(t, count, env) {
  const [store, random, receiver] = [backgroundStore(t, env), seeded(27), await startReceiver(t)]
  const instances = []
  while (instances.length < count) instances.push(await store.start())
  await instances[0].admin('POST', '/api/system/webhooks', { url: receiver.url, events: ['item.*'] })
  const acknowledged = new Set()
  let marks = 0

  async function work(isOver) {
    const write = async (method, path) => {
      const mark = `${(marks += 1)}${random() < 0.2 ? '!' : ''}`
      const { status, body } = await instances[Math.floor(random() * count)].admin(
        method,
        path,
        method === 'DELETE' ? undefined : { mark },
      )
      if (status < 300 && method !== 'DELETE') acknowledged.add(mark)
      return body
    }
    while (!isOver()) {
      const { id } = await write('POST', '/api/items')
      for (let n = 0; id && n < 3; n += 1) await write('PATCH', `/api/items/${id}`)
      if (id && random() < 0.3) await write('DELETE', `/api/items/${id}`)
    }
  }
  for (let kill = 0; kill < KILLS; kill += 1) {
    const [goal, place] = [acknowledged.size + 40 + random() * 60, Math.floor(random() * count)]
    let isOver = false
    const load = times(8, () => work(() => isOver).catch(() => {}))
    await until(() => acknowledged.size >= goal, 60_000)
    await instances[place].stop('SIGKILL')
    isOver = true
    await load
    instances[place] = await store.start()
  }

  const [{ admin, jobs }] = instances
  const isBusy = async (state) => (await jobs(`state=${state}`)).length > 0
  const items = [...(await listAll(admin, '/api/items')), ...(await listAll(admin, '/api/items/deleted'))]
  const histories = []
  for (const { id } of items) histories.push((await admin('GET', `/api/items/${id}/history`)).body.reverse())
  const committed = histories.flat().flatMap(({ changes }) => changes.mark?.to ?? [])
  const arrived = () => new Set(receiver.deliveries.map(({ headers }) => headers['webhook-id'])).size
  await until(
    () => arrived() >= histories.flat().length && new Set(store.trace()).size >= committed.length,
    120_000,
  )
  await until(async () => !(await isBusy('waiting')) && !(await isBusy('running')), 60_000)

  t.strictSame(
    [...acknowledged].filter((mark) => !committed.includes(mark)),
    [],
    'each acknowledged write has its version',
  )
  t.strictSame(
    committed.filter((mark) => mark.endsWith('!')),
    [],
    'no refused write has one',
  )
  t.ok(
    histories.every((history) => history.every(({ version }, n) => version === n + 1)),
    'no version is missing',
  )
  t.strictSame(
    [...new Set(store.trace())].sort(),
    committed.toSorted(),
    'the jobs are those of the committed writes',
  )
  const sent = ({ id }) =>
    receiver.deliveries
      .filter(({ data }) => data.id === id)
      .map(({ type, data }) => (type === 'item.deleted' ? type : data.mark))
      .filter((event, n, all) => event !== all[n - 1])
  t.strictSame(
    items.map(sent),
    histories.map((history) => history.map(({ changes }) => changes.mark?.to ?? 'item.deleted')),
    'and so are the deliveries, in order',
  )
  t.equal(arrived(), histories.flat().length)
}

t.test('kills amid writes, on the embedded store', (t) => killAtRandom(t, 1))

t.test('kills amid writes, with two instances on a server', needsServer, async (t) =>
  killAtRandom(t, 2, await databaseServer(t)),
)
