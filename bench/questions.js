// What negations, alternatives, joins, several sorts, included records and figures cost as the store grows.
import { load, median, quantile } from './load.js'
import { printTable, seed, start } from './servers.js'

const PAGE = 20
const ALL = () => true

const OR = encodeURIComponent(JSON.stringify({ or: [{ region: 3 }, { region: 4 }] }))
const isSorted = (first, second) => (sales) =>
  sales.every((sale, n) => {
    const last = sales[n - 1] ?? sale
    return (
      Number(last[first]) - Number(sale[first]) < 0 ||
      (last[first] === sale[first] && Number(last[second]) >= Number(sale[second]))
    )
  })
const each = (holds) => (sales) => sales.every(holds)

/** The query, what must hold of its page, and the seller who asks in place of the admin. */
const PAGES = {
  'Plain page': ['', ALL],
  '`_ne` on an enum': ['state_ne=paid', each(({ state }) => state !== 'paid')],
  '`_ne` on a number': ['store_ne=0', each(({ store }) => store !== 0)],
  '`or`': [`filter=${OR}`, each(({ region }) => region === 3 || region === 4)],
  "A reference's filter": ['customer.country=0', each(({ state }) => state !== 'paid')],
  'Two sorts, few ties': ['sort=total,-items', isSorted('total', 'items')],
  'Two sorts, a twentieth in each tie': ['sort=region,-total', isSorted('region', 'total')],
  'Two sorts and `_ne`': ['sort=total,-items&state_ne=paid', isSorted('total', 'items')],
  '`via`, a tenth in sight': ['', each(({ state }) => state !== 'paid'), 0],
  '`via`, five parents in sight': ['', each(({ state }) => state === 'paid'), 1],
  '`include=customer.sales`': [
    'include=customer.sales',
    each(({ customer }) => customer.sales.length === 10),
  ],
}

async function pageTimes(servers, { rounds, seconds }) {
  const times = Object.entries(PAGES).map(([name, page]) => ({ name, page, runs: servers.map(() => []) }))
  for (let round = 0; round <= rounds; round += 1)
    for (const {
      page: [query, fits, seller],
      runs,
    } of times)
      for (const [place, server] of servers.entries()) {
        const request = {
          path: `/api/sales?limit=${PAGE}&${query}`,
          texts: ['[{'],
          check: (found) => found.length === PAGE && fits(found),
        }
        const token = server.sellers[seller] ?? server.token
        const { p50 } = await load({
          port: server.port,
          token,
          connections: 1,
          seconds: seconds / 4,
          next: () => request,
        })
        if (round > 0) runs[place].push(p50)
      }
  return times.map(({ name, runs }) => [name, runs.map(median)])
}

async function ask({ port, token }, path) {
  const began = performance.now()
  const response = await fetch(`http://127.0.0.1:${port}${path}`, {
    headers: { authorization: `Bearer ${token}` },
  })
  const text = await response.text()
  if (!response.ok) throw new Error(`${path} gave ${text}`)
  return { ms: performance.now() - began, text }
}

async function callsFor(server, path) {
  const calls = async () =>
    Number(/^duet_db_calls_total (\d+)/m.exec((await ask(server, '/metrics')).text)[1])
  const before = await calls()
  await ask(server, path)
  return (await calls()) - before
}

async function figures(server, size, { rounds }) {
  const STATS = '/api/sales/stats?sum=total&by=region'
  const timeOf = async (path) => {
    const { ms, text } = await ask(server, path)
    if (JSON.parse(text).reduce((sum, { count }) => sum + count, 0) !== size)
      throw new Error(`${path} gave ${text}`)
    return ms
  }
  const runs = []
  for (let round = 0; round < rounds; round += 1) runs.push([await timeOf(STATS), await timeOf('/group-by')])
  const [stats, engine] = [0, 1].map((place) => median(runs.map((run) => run[place])))
  let isOver = false
  const beside = []
  const running = timeOf(STATS).finally(() => (isOver = true))
  while (!isOver) beside.push((await ask(server, `/api/sales?limit=${PAGE}`)).ms)
  await running
  return {
    Sales: size.toLocaleString('en'),
    '`stats`, ms': stats.toFixed(0),
    '`GROUP BY`, ms': engine.toFixed(0),
    Ratio: (stats / engine).toFixed(2),
    'A page meanwhile, median and slowest': [0.5, 1]
      .map((share) => quantile(beside, share).toFixed(0))
      .join(', '),
    'Calls of `include`, for 20 and 200': [
      await callsFor(server, '/api/sales?limit=20&include=customer.sales'),
      await callsFor(server, '/api/sales?limit=200&include=customer.sales'),
    ].join(', '),
  }
}

export async function questions(sizes, options, caches = ['0', '']) {
  const stores = []
  for (const size of sizes)
    stores.push({ ...(await seed(size, 'full', 'questions-store.js')), plugin: 'questions-store.js' })
  for (const CACHE_SIZE of caches) {
    const servers = []
    for (const store of stores)
      servers.push({
        ...(await start('duet', { ...store, env: { CACHE_SIZE } }, true)),
        sellers: store.sellers,
      })
    const rows = await pageTimes(servers, options)
    printTable(
      `Pages ${CACHE_SIZE ? 'without' : 'with'} the cache: median ms on one connection`,
      rows.map(([name, times]) => ({
        Request: name,
        ...Object.fromEntries(
          sizes.map((size, place) => [`${size.toLocaleString('en')} `, times[place].toFixed(2)]),
        ),
        Growth: (times.at(-1) / times[0]).toFixed(2),
        'To plain': (times.at(-1) / rows[0][1].at(-1)).toFixed(2),
      })),
    )
    const measured = []
    for (const [place, server] of CACHE_SIZE ? servers.entries() : [])
      measured.push(await figures(server, sizes[place], options))
    if (CACHE_SIZE) printTable('Figures, and included records', measured)
    await Promise.all(servers.map((server) => server.stop()))
  }
}
