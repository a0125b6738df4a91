// One and two instances on a real SurrealDB server, beside Platformatic on PostgreSQL.
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from 'graphql-ws'
import { WebSocket } from 'ws'
import { load, median, quantile } from './load.js'
import { startPostgres } from './postgres.js'
import { marked, moveToServer, printTable, seed, start, whole } from './servers.js'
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

/** Gives the times at which its events have come. */
async function subscribe({ port, token }) {
  const client = createClient({
    url: `ws://127.0.0.1:${port}/graphql`,
    webSocketImpl: WebSocket,
    retryAttempts: 0,
    connectionParams: { authorization: `Bearer ${token}` },
  })
  const times = []
  const next = ({ errors }) => {
    if (errors) throw new Error(`The subscription has ended: ${errors[0].message}`)
    times.push(performance.now())
  }
  client.subscribe(
    { query: 'subscription { ticketEvents { __typename } }' },
    { next, error() {}, complete() {} },
  )
  await client.iterate({ query: 'mutation { __typename }' }).next()
  return times
}

async function events(instances, create, count) {
  const lists = await Promise.all(instances.map(subscribe))
  const [{ port, token }] = instances
  const heardAll = async (total) => {
    for (const deadline = Date.now() + 60_000; lists.some(({ length }) => length !== total); await sleep(1))
      if (Date.now() > deadline) throw new Error(`${lists.map(({ length }) => length)} events of ${total}`)
  }
  const delays = lists.map(() => [])
  for (let round = 1; round <= 100; round += 1) {
    await sleep(Math.random() * 100)
    const { path, body } = create()
    await fetch(`http://127.0.0.1:${port}${path}`, {
      method: 'POST',
      body,
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
    })
    const answered = performance.now()
    await heardAll(round)
    for (const [n, times] of lists.entries()) delays[n].push(times.at(-1) - answered)
  }
  const began = performance.now()
  let sent = 0
  const next = () => ((sent += 1), create())
  while (sent < count) await load({ port, token, connections: 128, seconds: 2, next })
  const ended = performance.now()
  await heardAll(100 + sent)
  printTable(
    `Events, in ms after the answer. The burst had ${whole(sent)} creates on 128 connections, at ${whole((sent / (ended - began)) * 1000)} a second`,
    ["The writer's instance", 'Another instance'].map((name, n) => ({
      'Subscriber on': name,
      Median: whole(median(delays[n])),
      'Slowest of 100': whole(quantile(delays[n], 1)),
      'Last of the burst': whole(lists[n].at(-1) - ended),
    })),
  )
}

const UNCACHED = 'One instance, no cache'
const POSTGRES = 'PostgreSQL'
const TARGETS = { 'random page': 1.5, create: 1 }

/** The servers of each column. Two instances share the first one's database. */
async function startSetups(data, withPlatformatic) {
  const [env, postgres] = [await moveToServer(data), withPlatformatic && (await startPostgres())]
  const instance = (name, CACHE_SIZE = '') => start(name, { ...data, env: { ...env, CACHE_SIZE } })
  const first = await instance('duet 1')
  const setups = {
    'One instance': [first],
    'Two instances': [first, await instance('duet 2')],
    [UNCACHED]: [await instance('duet uncached', '0')],
  }
  if (postgres) {
    const rival = (name, more) => start(name, { ...data, env: { DATABASE_URL: postgres.url, ...more } })
    setups[POSTGRES] = [await rival('platformatic 1')]
    setups[`${POSTGRES}, two`] = [...setups[POSTGRES], await rival('platformatic 2', { IS_FILLED: 'true' })]
  }
  return { setups, postgres }
}

export async function onServer({ tickets, rounds, seconds, only, withPlatformatic }) {
  const data = await seed(tickets, 'plain')
  const { setups, postgres } = await startSetups(data, withPlatformatic)
  const [rates, times] = [[], []]
  const chosen = workloads(data).filter(({ name }) => new RegExp(only || '^REST').test(name))
  for (const { name, next } of chosen) {
    const runs = Object.keys(setups).map((setup) => ({ setup, rates: [], times: [] }))
    for (let round = -3; round < rounds; round += 1) {
      // Each round begins with another, as a database goes on working after its turn.
      const first = (round + 3) % runs.length
      for (const { setup, rates, times } of [...runs.slice(first), ...runs.slice(0, first)]) {
        const instances = setups[setup]
        const ask = () => next(setup.startsWith(POSTGRES) ? 'platformatic' : 'duet')
        const { rate } = await loadAll(instances, 64, seconds, ask)
        if (round < 0) continue
        rates.push(rate)
        if (instances.length === 1) times.push((await loadAll(instances, 1, seconds / 4, ask)).p50)
      }
    }
    const rateOf = Object.fromEntries(runs.map((run) => [run.setup, median(run.rates)]))
    const ratio = (own, rival) => {
      const [times, target] = [rateOf[own] / rateOf[rival], TARGETS[name.replace(/^\w+ /, '')]]
      return marked(times.toFixed(2), times < target)
    }
    rates.push({
      Workload: name,
      ...Object.fromEntries(runs.map(({ setup }) => [setup, whole(rateOf[setup])])),
      ...(postgres && {
        'One to one': ratio('One instance', POSTGRES),
        'Two to two': ratio('Two instances', `${POSTGRES}, two`),
      }),
    })
    const timed = runs.filter((run) => run.times.length > 0)
    times.push({
      Workload: name,
      ...Object.fromEntries(timed.map((run) => [run.setup, median(run.times).toFixed(2)])),
    })
  }
  printTable(`Requests a second on 64 connections: median of ${rounds} rounds`, rates)
  printTable('Median ms on one connection', times)
  const create = workloads(data).find(({ name }) => name === 'REST create')
  if (!only) await events(setups['Two instances'], () => create.next('duet'), tickets * 10)
  await Promise.all([...new Set(Object.values(setups).flat())].map(({ stop }) => stop('SIGKILL')))
  if (postgres) await postgres.stop()
}
