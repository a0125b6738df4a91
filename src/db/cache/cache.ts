import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Row } from '../../core/definition/entity.js'
import type { Call } from '../connection/statements.js'
import { listTableOf } from '../lists/entries.js'
import type { Job } from '../store/batcher.js'
import type { Layout } from '../store/layout.js'
import type { Read } from '../store/reads.js'
import type { Change } from '../store/store.js'
import { hasOwnDefinitions } from './own-definitions.js'
import { type Item, Shelf } from './shelf.js'
import { TableCache } from './table-cache.js'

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
  #hasMetOwnWrites = false
  /** Whether each change comes past here. Asked anew after a query of the program's. */
  #seesAll: Promise<boolean> | undefined
  #endOfTurn: Promise<void> | undefined
  #shelf: Shelf
  readonly #tables = new Map<string, TableCache>()
  readonly #committing = new Set<{ effect: Effect }>()
  /** For each call that reads, the commits that it has overlapped. */
  readonly #reading = new Set<Effect[]>()

  constructor(
    private readonly maxBytes: number,
    private readonly layout: Layout,
    private readonly call: Call,
  ) {
    this.#shelf = new Shelf(maxBytes)
  }

  get bytes(): number {
    return this.#shelf.bytes
  }

  /** Call it once the layout is known, and after whatever may have changed everything. */
  reset(): void {
    this.#seesAll = undefined
    this.#shelf = new Shelf(this.maxBytes)
    // Duet's own tables are read once, or held in memory already.
    for (const table of this.layout.tables.filter((name) => !name.startsWith('_'))) {
      const cache = new TableCache(this.#shelf, this.layout.of(table))
      this.#tables.set(table, cache).set(listTableOf(table), cache)
    }
  }

  find(read: Read): Promise<readonly Row[]> | undefined {
    const cache = this.#tables.get(read.table)
    const used: Item[] = []
    const rows = cache?.find(read, used)
    if (!rows) {
      if (cache) this.misses += 1
      return undefined
    }
    const now = Date.now()
    for (const item of used) item.use(now)
    this.hits += 1
    this.#endOfTurn ??= nextTurn().then(() => (this.#endOfTurn = undefined))
    return this.#endOfTurn.then(() => rows)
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
      const seesAll = !overlapped.includes('anything') && this.#askEngine()
      await serve(noting)
      if (!(await seesAll) || overlapped.includes('anything')) return
    } finally {
      this.#reading.delete(overlapped)
    }
    for (const [read, rows] of answers) this.#tables.get(read.table)?.keep(read, rows)
    for (const effect of overlapped) this.#drop(effect)
  }

  /** Call it before a commit is sent. Call what it gives once the engine has answered. */
  beforeCommit(effect: Effect): () => void {
    const commit = { effect }
    if (effect === 'anything') this.#hasMetOwnWrites = true
    this.#drop(effect)
    this.#committing.add(commit)
    for (const overlapped of this.#reading) overlapped.push(effect)
    return () => void this.#committing.delete(commit)
  }

  #askEngine(): Promise<boolean> {
    return (this.#seesAll ??= hasOwnDefinitions(this.call, this.layout.tables).then(
      (hasAny) => !hasAny,
      () => {
        this.#seesAll = undefined
        return false
      },
    ))
  }

  #drop(effect: Effect): void {
    if (effect === 'anything') {
      this.reset()
      return
    }
    for (const change of effect) {
      const table = this.#tables.get(change.entity.model.table)
      table?.drop(change)
      // A query changes a row and leaves its version, so the writer may not know which lanes the row is in.
      if (this.#hasMetOwnWrites && change.kind !== 'insert') table?.dropIndexes()
    }
  }
}
