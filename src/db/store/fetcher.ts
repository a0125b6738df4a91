import type { Row } from '../../core/definition/entity.js'
import type { Cache } from '../cache/cache.js'
import type { RowSizes } from '../connection/call-size.js'
import type { Call } from '../connection/statements.js'
import { Batcher, type Job } from './batcher.js'
import { type Read, serveReads } from './reads.js'

const READ_LIMITS = { enough: 20, size: 1000, inFlight: 4 }
const ENTRY_BYTES = 256

type Rows = readonly Row[]

export interface FetcherParts {
  call: Call
  sizes: RowSizes
  cache?: Cache
  /** Lets a transaction answer a read from memory, or send its changes ahead of it. */
  read?: (read: Read, ask: () => Promise<Rows>) => Promise<Rows>
}

/** Gets rows from the cache, or in a database call that concurrent requests share. */
export interface Fetcher {
  read(read: Read): Promise<Rows>
  each(table: string, ids: readonly string[]): Promise<readonly (Row | undefined)[]>
  /** For the reads of one query, which on a server need only one look at what others have written. */
  forOneQuery?(): Fetcher
}

export function fetcherOf({ call, sizes, cache, read: intercept }: FetcherParts): Fetcher {
  const weigh = (read: Read): number =>
    'before' in read
      ? read.limit * ENTRY_BYTES
      : sizes.of(read.table) * ('id' in read || read.index.unique ? 1 : read.limit)
  const serve = (jobs: Job<Read, Rows>[]): Promise<void> => serveReads(call, jobs, sizes)
  const direct = new Batcher(serve, { ...READ_LIMITS, weigh })
  const learning =
    cache && new Batcher<Read, Rows>((jobs) => cache.learnFrom(jobs, serve), { ...READ_LIMITS, weigh })

  const ask = (read: Read): Promise<Rows> => (learning ?? direct).add(read)
  const after = (catchUp?: () => Promise<void>): Fetcher => {
    const fetcher: Fetcher = {
      read(read) {
        // A part of a row is of no use to the cache, and a pass over a whole table would empty it.
        if (!cache || (!('id' in read) && read.only))
          return intercept?.(read, () => direct.add(read)) ?? direct.add(read)
        return cache.find(read, ask, catchUp)
      },
      each(table, ids) {
        const oneByOne = (): Promise<(Row | undefined)[]> =>
          Promise.all(ids.map(async (id) => (await fetcher.read({ table, id }))[0]))
        return cache ? cache.findRows(table, ids, oneByOne, catchUp) : oneByOne()
      },
    }
    return fetcher
  }

  const watch = cache?.watch
  if (!watch) return after()
  const proven = after(watch.catchUp)
  return {
    ...proven,
    // To read one record costs a server no more than to tell what has changed.
    read: (read) => ('id' in read ? direct.add(read) : proven.read(read)),
    forOneQuery() {
      let caughtUp: Promise<void> | undefined
      return after(() => (caughtUp ??= watch.catchUp()))
    },
  }
}
