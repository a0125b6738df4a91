// What sorts, search and totals cost as the store grows, and what they cost a write.
import { load, median } from './load.js'
import { printTable, seed, start, whole } from './servers.js'
import { FILTERS } from './services.js'
import { pick } from './workloads.js'

const PAGE = 20
const MIDDLE = '2027-07-01T00:00:00Z'

const isSorted = (page, field, sign) =>
  page.every(
    (ticket, n) => n === 0 || sign * Date.parse(ticket[field]) >= sign * Date.parse(page[n - 1][field]),
  )

const page = (query, fits = () => true) => ({
  path: `/api/tickets?limit=${PAGE}&${query}`,
  texts: ['['],
  check: (found) => found.length === PAGE && fits(found),
})

const total = (filter, expected) => ({
  path: '/graphql',
  body: JSON.stringify({ query: `{ tickets { page(first: 1, ${filter}) { totalCount } } }` }),
  texts: [`"totalCount":${expected}}`],
  check: () => true,
})

const requestsFor = (size) => ({
  'Unsorted page': page(''),
  'Sorted up': page('sort=dueAt', (found) => isSorted(found, 'dueAt', 1)),
  'Sorted down': page('sort=-updatedAt', (found) => isSorted(found, 'updatedAt', -1)),
  'A range, in its order': page(`sort=dueAt&dueAt_gte=${MIDDLE}`, (found) => found[0].dueAt >= '2027-07'),
  'A range, newest first': page(`dueAt_gte=${MIDDLE}`, (found) =>
    found.every(({ dueAt }) => dueAt >= '2027-07'),
  ),
  'Sorted, with a status': page(
    'sort=-dueAt&status=CLOSED',
    (found) => isSorted(found, 'dueAt', -1) && found.every(({ status }) => status === 'CLOSED'),
  ),
  'A label': page('labels=team3', (found) => found.every(({ labels }) => labels.includes('team3'))),
  'One word': page('search=printer', (found) =>
    found.every(({ description }) => description.includes('printer')),
  ),
  Total: total('offset: 0', size),
  'Total by status': total('filter: { status: CLOSED }', Math.floor(size / 3)),
  'Total of a label with 25 tickets': total('filter: { labels: "rare" }', 25),
  'That label, sorted, with a common word': page('labels=rare&search=printer&sort=dueAt', (found) =>
    isSorted(
      found.filter(({ dueAt }) => dueAt),
      'dueAt',
      1,
    ),
  ),
  'Total of a label on a tenth': total('filter: { labels: "team3" }', size / 10),
})

/** The servers and the requests take turns, so that the machine's noise falls on all alike. */
async function latencies(servers, sizes, { rounds, seconds }) {
  const times = new Map()
  for (let round = 0; round <= rounds; round += 1) {
    for (const name of Object.keys(requestsFor(0))) {
      if (round === 0)
        times.set(
          name,
          sizes.map(() => []),
        )
      for (const [index, server] of servers.entries()) {
        const request = requestsFor(sizes[index])[name]
        const { p50 } = await load({ ...server, connections: 1, seconds: seconds / 4, next: () => request })
        if (round > 0) times.get(name)[index].push(p50)
      }
    }
  }
  return [...times].map(([name, bySize]) => [name, bySize.map(median)])
}

const WORDS =
  'printer jams lift stops between floors screen flickers login fails monday after update kitchen door badge slow mail'.split(
    ' ',
  )

const CREATED = {
  'A note without filters: 1 index': '/api/notes0',
  'With one filter: 2 indexes': '/api/notes1',
  'With two: 4 indexes': '/api/notes2',
  'With three: 8 indexes': '/api/notes3',
  'A ticket without labels, sorts or search: 8 indexes': '/api/plain-tickets',
  'The built-in ticket': '/api/tickets',
}

function creating(path) {
  const title = Array.from({ length: 6 }, (_, n) => pick(WORDS) + n).join(' ')
  const numbers = path.includes('notes') ? FILTERS.map((name) => [name, Math.floor(Math.random() * 20)]) : []
  const body = JSON.stringify({ title, ...Object.fromEntries(numbers) })
  return { path, body, texts: [title], check: ({ version }) => version === 1 }
}

async function createRates(server, { rounds, seconds }) {
  const rates = Object.entries(CREATED).map(([name, path]) => ({ name, path, runs: [] }))
  for (let round = 0; round <= rounds; round += 1) {
    for (const { path, runs } of rates) {
      const { rate } = await load({ ...server, connections: 64, seconds, next: () => creating(path) })
      if (round > 0) runs.push(rate)
    }
  }
  return rates.map(({ name, runs }) => ({ Record: name, Creates: whole(median(runs)) }))
}

export async function lists(sizes, options) {
  const servers = []
  for (const size of sizes)
    servers.push(await start('duet', { ...(await seed(size)), env: { WITH_NOTES: 'true' } }, true))
  const rows = await latencies(servers, sizes, options)
  const unsorted = rows[0][1].at(-1)
  printTable(
    'Lists: median ms on one connection',
    rows.map(([name, times]) => ({
      Request: name,
      ...Object.fromEntries(
        sizes.map((size, index) => [`${size.toLocaleString('en')} `, times[index].toFixed(2)]),
      ),
      Growth: (times.at(-1) / times[0]).toFixed(2),
      'To unsorted': (times.at(-1) / unsorted).toFixed(2),
    })),
  )
  printTable('Creates a second, on 64 connections', await createRates(servers[0], options))
  await Promise.all(servers.map((server) => server.stop()))
}
