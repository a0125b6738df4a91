// A start, and requests from all users alike, as their number grows.
import { load, median } from './load.js'
import { printTable, residentMegabytes, seed, start, whole } from './servers.js'

const FIRST_PAGE = { path: '/api/tickets', texts: ['['], check: Array.isArray }

export async function users(counts, { rounds, seconds }) {
  const stores = []
  for (const count of counts) {
    const data = { ...(await seed(count, 'plain', 'users-store.js')), env: { CACHE_SIZE: '' } }
    stores.push({ count, data, starts: [], sizes: [] })
  }
  for (let round = 0; round <= rounds; round += 1) {
    for (const store of stores) {
      const server = await start('duet', store.data, true)
      if (round > 0) store.starts.push(server.startSeconds)
      if (round > 0) store.sizes.push(residentMegabytes(server.child))
      if (round === rounds) {
        const run = () => load({ ...server, connections: 64, seconds: seconds * 5, next: () => FIRST_PAGE })
        store.rate = (await run().then(run)).rate
        store.loaded = residentMegabytes(server.child)
      }
      await server.stop()
    }
  }
  printTable(
    'Users',
    stores.map(({ count, starts, sizes, rate, loaded }) => ({
      Users: whole(count),
      'Start, s': median(starts).toFixed(2),
      'Memory, MB': whole(median(sizes)),
      'Requests a second': whole(rate),
      'Memory after them': whole(loaded),
    })),
  )
}
