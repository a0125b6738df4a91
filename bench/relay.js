// What the path to a server costs: the embedded store beside one and two instances on the relay.
import { load, median } from './load.js'
import { printTable, seed, start, startRelay, whole } from './servers.js'
import { workloads } from './workloads.js'

/** Shares the connections out among the instances. */
async function loadAll(instances, connections, seconds, next) {
  const runs = await Promise.all(
    instances.map((server) =>
      load({ ...server, connections: connections / instances.length, seconds, next }),
    ),
  )
  return { rate: runs.reduce((sum, { rate }) => sum + rate, 0), p50: runs[0].p50 }
}

export async function relay({ tickets, rounds, seconds }) {
  const data = await seed(tickets, 'plain')
  const env = await startRelay(data)
  const first = await start('duet 1', { ...data, env })
  const setups = {
    Embedded: [await start('duet', { ...data, env: { CACHE_SIZE: '' } })],
    'Embedded, no cache': [await start('duet uncached', data)],
    'One instance': [first],
    'Two instances': [first, await start('duet 2', { ...data, env })],
  }
  const rows = []
  for (const { name, next } of workloads(data).filter(({ name }) => /^REST (get|random|create)/.test(name))) {
    const runs = Object.entries(setups).map(([setup, instances]) => ({
      setup,
      instances,
      rates: [],
      times: [],
    }))
    for (let round = -2; round < rounds; round += 1) {
      for (const { instances, rates, times } of runs) {
        const { rate } = await loadAll(instances, 64, seconds, () => next('duet'))
        if (round < 0) continue
        rates.push(rate)
        times.push((await loadAll(instances, instances.length, seconds / 4, () => next('duet'))).p50)
      }
    }
    const cells = runs.map(({ setup, rates, times }) => [
      setup,
      `${whole(median(rates))}, ${median(times).toFixed(2)} ms`,
    ])
    rows.push({ Workload: name, ...Object.fromEntries(cells) })
  }
  printTable('Requests a second on 64 connections, and the median time on one for each instance', rows)
  await Promise.all([...new Set(Object.values(setups).flat())].map(({ stop }) => stop('SIGKILL')))
}
