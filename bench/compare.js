import { load, median } from './load.js'
import { startPostgres } from './postgres.js'
import { marked, printTable, seed, start, whole } from './servers.js'
import { pick, workloads } from './workloads.js'

const PEERS = ['mercurius', 'apollo', 'yoga']
const PLATFORMATIC = ['platformatic, SQLite', 'platformatic, PostgreSQL']
const [UNCACHED, CRAMPED] = ['duet, no cache', 'duet, small cache']
const LATENCY_TARGETS = { peer: 0.6, platformatic: 1 }
const FLOOR_TARGET = 0.8
// As the cache counts it.
const TICKET_BYTES = 1300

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
      const dialect = PLATFORMATIC.includes(server.name) ? 'platformatic' : 'duet'
      runs.get(server.name).push(await load({ ...server, connections, seconds, next: () => next(dialect) }))
    }
  }
  return Object.fromEntries([...runs].map(([name, results]) => [name, summarise(results)]))
}

function report(results, rounds) {
  const table = (title, rowOf) =>
    printTable(
      title,
      results.map((result) => ({ Workload: result.name, ...rowOf(result) })),
    )
  const best = (runs, names, of) =>
    Math.max(...names.filter((name) => runs[name]).map((name) => of(runs[name])))
  const rivals = Object.entries({ peer: PEERS, platformatic: PLATFORMATIC }).filter(
    ([, [name]]) => results[0].busy[name],
  )
  const ratios = (busy, own, targets = {}) =>
    rivals.map(([kind, names]) => {
      const ratio = busy[own].rate / best(busy, names, ({ rate }) => rate)
      return [`${own} to ${kind}`, marked(ratio.toFixed(2), ratio < targets[kind])]
    })

  const names = ['duet', UNCACHED, CRAMPED, ...rivals.flatMap(([, each]) => each), 'floor']
  table(`Requests a second on 64 connections: median of ${rounds} rounds, and half their range`, ({ busy }) =>
    Object.fromEntries(
      names.map((name) => [
        name,
        busy[name] ? `${whole(busy[name].rate)} ±${whole(busy[name].spread * 100)}%` : '',
      ]),
    ),
  )
  table('Ratios to the fastest of each kind', ({ busy, targets }) => {
    const share = busy.duet.rate / busy.floor.rate
    return {
      ...Object.fromEntries(ratios(busy, 'duet', targets)),
      'Of floor': marked(`${whole(share * 100)}%`, targets.isRead && share < FLOOR_TARGET),
      ...Object.fromEntries([UNCACHED, CRAMPED].flatMap((own) => ratios(busy, own))),
    }
  })
  table('Latency in ms', ({ busy, lone, targets }) => ({
    'Median, 1 connection': lone.duet.p50.toFixed(2),
    ...Object.fromEntries(
      rivals.map(([kind, each]) => {
        const ratio = lone.duet.p50 * best(lone, each, ({ p50 }) => 1 / p50)
        return [`To ${kind}`, marked(ratio.toFixed(2), targets.isRead && ratio > LATENCY_TARGETS[kind])]
      }),
    ),
    'p99, 64 connections': busy.duet.p99.toFixed(1),
  }))
}

export async function compare({ tickets, rounds, seconds, only, withPlatformatic }) {
  const data = await seed(tickets, 'plain')
  const postgres = withPlatformatic ? await startPostgres() : undefined
  const settings = {
    duet: { CACHE_SIZE: '' },
    [UNCACHED]: {},
    [CRAMPED]: { CACHE_SIZE: ((tickets * TICKET_BYTES) / 10 / 2 ** 20).toFixed(3) },
    ...Object.fromEntries([...PEERS, 'floor'].map((name) => [name, {}])),
    ...(postgres && { [PLATFORMATIC[0]]: {}, [PLATFORMATIC[1]]: { DATABASE_URL: postgres.url } }),
  }
  const servers = []
  for (const [name, env] of Object.entries(settings)) servers.push(await start(name, { ...data, env }))

  const chosen = workloads(data).filter(({ name }) => new RegExp(only).test(name))
  // Apollo and Yoga serve no REST. Their users would put the plain Fastify routes beside them.
  const serves = ({ name }, { isRest }) => !isRest || !['apollo', 'yoga'].includes(name)
  // V8 takes several seconds to compile a server, and does so for all that it has met, as it would in use.
  for (const server of servers) {
    const reads = chosen.filter((workload) => workload.targets.isRead && serves(server, workload))
    if (reads.length > 0)
      await measure([server], { next: (dialect) => pick(reads).next(dialect) }, 64, 1, seconds * 8)
  }

  const results = []
  for (const workload of chosen) {
    const entrants = servers.filter((server) => serves(server, workload))
    await measure(entrants, workload, 64, 1, seconds * 1.5)
    const busy = await measure(entrants, workload, 64, rounds, seconds)
    const timed = entrants.filter(({ name }) => ![UNCACHED, CRAMPED, 'floor'].includes(name))
    results.push({ ...workload, busy, lone: await measure(timed, workload, 1, rounds, seconds / 4) })
  }
  report(results, rounds)
  await Promise.all(servers.map(({ stop }) => stop('SIGKILL')))
  await postgres?.stop()
}
