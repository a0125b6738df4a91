import { load, median } from './load.js'
import { printTable, seed, start } from './servers.js'
import { workloads } from './workloads.js'

const PEERS = ['mercurius', 'apollo', 'yoga']
const LATENCY_TARGET = 1.15

const whole = (number) => Math.round(number).toLocaleString('en')

function summarise(runs) {
  const of = (key) => runs.map((run) => run[key])
  const rate = median(of('rate'))
  const spread = (Math.max(...of('rate')) - Math.min(...of('rate'))) / 2 / rate
  return { rate, spread, p50: median(of('p50')), p99: median(of('p99')) }
}

/** Each round visits every server once, and begins with another, so that drift hits them all alike. */
async function measure(servers, { next }, connections, rounds, seconds) {
  const runs = new Map(servers.map(({ name }) => [name, []]))
  for (let round = 0; round < rounds; round += 1) {
    for (const index of servers.keys()) {
      const server = servers[(index + round) % servers.length]
      runs.get(server.name).push(await load({ ...server, connections, seconds, next }))
    }
  }
  return Object.fromEntries([...runs].map(([name, results]) => [name, summarise(results)]))
}

export async function compare({ tickets, rounds, seconds, only }) {
  const data = await seed(tickets, 'plain')
  const servers = []
  for (const name of ['duet', ...PEERS, 'floor']) servers.push(await start(name, data))

  const throughput = []
  const latency = []
  for (const workload of workloads(data).filter(({ name }) => new RegExp(only).test(name))) {
    // Apollo and Yoga serve no REST. Their users would put the plain Fastify routes beside them.
    const peers = workload.isRest ? ['mercurius'] : PEERS
    const entrants = servers.filter(({ name }) => peers.includes(name) || !PEERS.includes(name))
    await measure(entrants, workload, 64, 1, seconds)
    const busy = await measure(entrants, workload, 64, rounds, seconds)
    const lone = await measure(entrants, workload, 1, rounds, seconds / 3)

    const best = busy[peers.toSorted((a, b) => busy[b].rate - busy[a].rate)[0]]
    const ratio = busy.duet.rate / best.rate
    const cell = (result) => (result ? `${whole(result.rate)} ±${whole(result.spread * 100)}%` : '')
    throughput.push({
      Workload: workload.name,
      ...Object.fromEntries(servers.map(({ name }) => [name, cell(busy[name])])),
      Ratio: ratio.toFixed(2),
      Target: workload.target ? `${workload.target}${ratio < workload.target ? ' **missed**' : ''}` : '',
      'Of floor': `${whole((busy.duet.rate / busy.floor.rate) * 100)}%`,
    })
    const quickest = Math.min(...peers.map((name) => lone[name].p50))
    const slowdown = lone.duet.p50 / quickest
    latency.push({
      Workload: workload.name,
      'Median, 1 connection': lone.duet.p50.toFixed(2),
      'Best peer': quickest.toFixed(2),
      Ratio: `${slowdown.toFixed(2)}${slowdown > LATENCY_TARGET ? ' **missed**' : ''}`,
      'p99, 64 connections': busy.duet.p99.toFixed(1),
      'Fastest peer': best.p99.toFixed(1),
    })
  }
  printTable(
    `Requests a second on 64 connections: median of ${rounds} rounds, and half their range`,
    throughput,
  )
  printTable('Latency in ms', latency)
  await Promise.all(servers.map(({ stop }) => stop('SIGKILL')))
}
