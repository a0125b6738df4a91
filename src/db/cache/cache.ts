import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Row } from '../../core/definition/entity.js'
import { listTableOf } from '../lists/entries.js'
import type { Job } from '../store/batcher.js'
import type { Layout } from '../store/layout.js'
import type { Read } from '../store/reads.js'
import type { Change } from '../store/store.js'
import { Shelf } from './shelf.js'
import { TableCache } from './table-cache.js'

// Or a loop that waits for a record to change would never let the change in.
const HITS_A_TURN = 2000

/** What a commit does: these changes, or whatever a query of the program's has done. */
export type Effect = readonly Change[] | 'anything'

type ReadJob = Job<Read, readonly Row[]>

/**
 * Answers reads of an embedded store from memory, as this process is its only writer. Only what the engine has given
 * outside any transaction gets in. A commit first takes out all that it touches, and again from the answer of each
 * read that was under way at any time before it ended.
 */
export class Cache {
  hits = 0
  misses = 0
  /** The program has defined events on these tables, so a write there can reach any other. */
  tablesWithEvents = new Set<string>()
  #shelf: Shelf
  readonly #tables = new Map<string, TableCache>()
  readonly #committing = new Set<{ effect: Effect }>()
  /** For each call that reads, the commits that it has overlapped. */
  readonly #reading = new Set<Effect[]>()

  constructor(
    private readonly maxBytes: number,
    private readonly layout: Layout,
  ) {
    this.#shelf = new Shelf(maxBytes)
  }

  get bytes(): number {
    return this.#shelf.bytes
  }

  /** Call it once the layout is known, and after whatever may have changed everything. */
  reset(): void {
    this.#shelf = new Shelf(this.maxBytes)
    // Duet's own tables are read once, or held in memory already.
    for (const table of this.layout.tables.filter((name) => !name.startsWith('_'))) {
      const cache = new TableCache(this.#shelf, this.layout.of(table))
      this.#tables.set(table, cache).set(listTableOf(table), cache)
    }
  }

  /** Errs on the side of more tables. The next start asks the engine. */
  noteEventsIn(query: string): void {
    if (!/\bdefine\s+event\b/i.test(query)) return
    const isByParameter = /\bon\s+(table\s+)?[$(]/i.test(query)
    for (const table of this.layout.tables)
      if (isByParameter || query.includes(table)) this.tablesWithEvents.add(table)
  }

  find(read: Read): Promise<readonly Row[]> | undefined {
    const cache = this.#tables.get(read.table)
    const rows = cache?.find(read, isOfEntries(read))
    if (!rows) {
      if (cache) this.misses += 1
      return undefined
    }
    return ++this.hits % HITS_A_TURN === 0 ? nextTurn(rows) : Promise.resolve(rows)
  }

  /** Keeps what `serve` gives the jobs. */
  async learnFrom(jobs: ReadJob[], serve: (jobs: ReadJob[]) => Promise<void>): Promise<void> {
    const overlapped = [...this.#committing].map(({ effect }) => effect)
    const answers: [Read, readonly Row[]][] = []
    const noting = jobs.map((job) => ({
      ...job,
      resolve(rows: readonly Row[]): void {
        answers.push([job.request, rows])
        job.resolve(rows)
      },
    }))
    this.#reading.add(overlapped)
    try {
      await serve(noting)
    } finally {
      this.#reading.delete(overlapped)
    }
    if (overlapped.includes('anything')) return
    for (const [read, rows] of answers) this.#tables.get(read.table)?.keep(read, isOfEntries(read), rows)
    for (const effect of overlapped) this.#drop(effect)
  }

  /** Call it before a commit is sent. Call what it gives once the engine has answered. */
  beforeCommit(given: Effect): () => void {
    const reachesFar =
      given !== 'anything' && given.some(({ entity }) => this.tablesWithEvents.has(entity.model.table))
    const commit = { effect: reachesFar ? ('anything' as const) : given }
    this.#drop(commit.effect)
    this.#committing.add(commit)
    for (const overlapped of this.#reading) overlapped.push(commit.effect)
    return () => void this.#committing.delete(commit)
  }

  #drop(effect: Effect): void {
    if (effect === 'anything') this.reset()
    else for (const change of effect) this.#tables.get(change.entity.model.table)?.drop(change)
  }
}

const isOfEntries = ({ table }: Read): boolean => table.startsWith('_')
