// How fast jobs start and are worked off, and what a history costs a write.
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { load, median, quantile } from './load.js'
import { printTable, scratch, start, whole } from './servers.js'

const ADMIN = { email: 'admin@example.com', password: 'a bench password' }

export async function background(waiting, { rounds, seconds }) {
  const folder = join(scratch, 'background')
  const server = await start(
    'duet background',
    { folder, plugin: 'background-service.js', env: { CACHE_SIZE: '' } },
    true,
  )
  let token
  async function send(path, body) {
    const response = await fetch(`http://127.0.0.1:${server.port}${path}`, {
      method: body ? 'POST' : 'GET',
      body: JSON.stringify(body),
      headers: { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) },
    })
    if (!response.ok) throw new Error(`${path} gave ${await response.text()}`)
    return path === '/metrics' ? response.text() : response.json()
  }
  token = (await send('/api/login', ADMIN)).token

  const calls = async () => Number(/^duet_db_calls_total (\d+)/m.exec(await send('/metrics'))[1])
  const idle = -(await calls()) + (await sleep(5000 * seconds).then(calls))

  let made = 0
  const description = 'The printer on the second floor jams whenever someone prints on both sides.'
  const rateOf = async (path, method) => {
    const next = () => {
      const title = `Ticket ${(made += 1)}`
      return {
        path: path(),
        method,
        body: JSON.stringify({ title, description }),
        texts: [title],
        check: (record) => record.title === title,
      }
    }
    return (await load({ port: server.port, token, connections: 64, seconds, next })).rate
  }
  const rates = {}
  for (let round = 0; round <= rounds; round += 1)
    for (const plural of ['plains', 'kepts']) {
      const create = await rateOf(() => `/api/${plural}`)
      const ids = (await send(`/api/${plural}?limit=200`)).map(({ id }) => id)
      const update = await rateOf(() => `/api/${plural}/${ids[made % ids.length]}`, 'PATCH')
      if (round > 0) (rates[plural] ??= []).push({ create, update })
    }
  const rate = (plural, write) => median(rates[plural].map((each) => each[write]))
  printTable(
    'Writes a second, on 64 connections',
    ['create', 'update'].map((write) => ({
      Write: write,
      'Without a history': whole(rate('plains', write)),
      'With one': whole(rate('kepts', write)),
      Share: `${whole((100 * rate('kepts', write)) / rate('plains', write))}%`,
    })),
  )

  const rows = []
  for (const count of [0, waiting]) {
    const row = { 'Waiting for later': whole(count) }
    for (const concurrency of [10, 64]) {
      await send('/later', { concurrency, count })
      const runs = []
      for (let round = 0; round < rounds; round += 1)
        runs.push(await send('/work-off', { concurrency, count: Math.ceil(5000 * seconds) }))
      row[`Jobs a second, ${concurrency} at once`] =
        `${whole(median(runs))} (${(median(runs) / rate('plains', 'create')).toFixed(2)})`
    }
    const delays = []
    while (delays.length < 100 * seconds) delays.push(await sleep(10).then(() => send('/delay', {})))
    rows.push({
      ...row,
      'Commit to start, median and slowest ms': [0.5, 1]
        .map((share) => quantile(delays, share).toFixed(1))
        .join(', '),
    })
  }
  printTable('Empty jobs, and their ratio to creates', rows)
  console.log(`Database calls while idle, before any job: ${idle}`)
  await server.stop()
}
