import type { Row } from '../../core/definition/entity.js'
import type { Notice } from '../changes/notices.js'
import { rowBefore } from '../changes/store-before.js'
import type { Call } from '../connection/statements.js'
import { listTableOf } from '../lists/entries.js'
import { Batcher, type Job } from '../store/batcher.js'
import type { Layout } from '../store/layout.js'
import type { Read } from '../store/reads.js'
import type { Change } from '../store/store.js'
import { hasOwnDefinitions } from './own-definitions.js'
import type { News, ServerWatch } from './server-watch.js'
import { type Item, Shelf } from './shelf.js'
import { TableCache } from './table-cache.js'

// A row that is kept and never used costs the collector dearly. One that is hot soon has another chance.
const ONE_CALL_IN = 7

const REST_AFTER_MARKS_MS = 250
// Far longer than from a write's read of its record to its commit.
const DOUBT_MS = 600_000

const ANSWER_LIMITS = { enough: 16, size: Infinity, inFlight: Infinity }

/** What a commit does: these changes, or whatever a query of the program's has done. */
export type Effect = readonly Change[] | 'anything'

type Rows = readonly Row[]

type ReadJob = Job<Read, Rows>

/** Takes out of the cache what a commit can touch. */
type Drop = (() => void) | 'anything'

/**
 * Answers reads from memory. Only what the engine has given outside any transaction gets in. A commit first takes out
 * all that it touches, and again from the answer of each read that was under way at any time before it ended. On a
 * server, others' commits do the same once they are heard of, and each answer waits to hear of them.
 */
export class Cache {
  hits = 0
  misses = 0
  #hasMetOwnWrites = false
  #isOff = false
  /** Whether each change comes past here. Asked anew after a query of the program's. */
  #seesAll: Promise<boolean> | undefined
  // Answers that leave together are written together, which wakes the other side less often. The wait also lets a
  // write in on a loop that polls for it.
  readonly #answers = new Batcher<Rows, Rows>((jobs) => {
    for (const { request, resolve } of jobs) resolve(request)
    return Promise.resolve()
  }, ANSWER_LIMITS)
  #callsWhileFull = 0
  #drops = 0
  #shelf: Shelf
  readonly #tables = new Map<string, TableCache>()
  readonly #committing = new Set<{ drop: Drop }>()
  /** For each call that reads, the commits that it has overlapped. */
  readonly #reading = new Set<Drop[]>()

  constructor(
    private readonly maxBytes: number,
    private readonly layout: Layout,
    private readonly call: Call,
    private readonly onOff: () => void,
    /** For a server. */
    readonly watch?: ServerWatch,
  ) {
    if (watch) watch.onNews = (news) => this.#hear(news)
    this.#shelf = new Shelf(maxBytes)
  }

  get bytes(): number {
    return this.#shelf.bytes
  }

  /** Call it once the layout is known, and after whatever may have changed everything. */
  reset(): void {
    this.#drops += 1
    this.#seesAll = undefined
    this.#shelf = new Shelf(this.maxBytes)
    // Duet's own tables are read once, or held in memory already.
    for (const table of this.layout.tables.filter((name) => !name.startsWith('_'))) {
      const cache = new TableCache(this.#shelf, this.layout.of(table))
      this.#tables.set(table, cache).set(listTableOf(table), cache)
    }
  }

  /** `ask` goes to the database. */
  find(read: Read, ask: (read: Read) => Promise<Rows>, catchUp?: () => Promise<void>): Promise<Rows> {
    if (!this.#tables.has(read.table)) return ask(read)
    const miss = (): Promise<Rows> => {
      this.misses += 1
      return ask(read)
    }
    return this.#answer((used) => this.#tables.get(read.table)?.find(read, used), 1, miss, catchUp)
  }

  /** All of them, or `miss`, which asks for each by itself. */
  findRows<Otherwise>(
    table: string,
    ids: readonly string[],
    miss: () => Promise<Otherwise>,
    catchUp?: () => Promise<void>,
  ): Promise<Rows | Otherwise> {
    return this.#answer((used) => this.#tables.get(table)?.records.find(ids, used), ids.length, miss, catchUp)
  }

  #answer<Otherwise>(
    look: (used: Item[]) => Rows | undefined,
    reads: number,
    miss: () => Promise<Otherwise>,
    catchUp?: () => Promise<void>,
  ): Promise<Rows | Otherwise> {
    let used: Item[] = []
    const [found, drops] = [look(used), this.#drops]
    if (!found) return miss()
    if (!catchUp) return this.#answers.add(this.#hit(found, used, reads))
    return catchUp().then<Rows | Otherwise>(() => {
      const rows = drops === this.#drops ? found : look((used = []))
      return rows ? this.#hit(rows, used, reads) : miss()
    })
  }

  #hit(rows: Rows, used: Item[], reads: number): Rows {
    const now = Date.now()
    for (const item of used) item.use(now)
    this.hits += reads
    return rows
  }

  /** Keeps what `serve` gives the jobs. */
  async learnFrom(jobs: ReadJob[], serve: (jobs: ReadJob[]) => Promise<void>): Promise<void> {
    if (this.#shelf.isFull && ++this.#callsWhileFull % ONE_CALL_IN !== 0) return serve(jobs)
    if (this.watch && performance.now() - this.watch.metMarksAt < REST_AFTER_MARKS_MS) return serve(jobs)
    const overlapped = [...this.#committing].map(({ drop }) => drop)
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
    for (const drop of overlapped) this.#apply(drop)
  }

  /** Call it before a commit is sent. Call what it gives once the engine has answered. */
  beforeCommit(effect: Effect): () => void {
    if (effect === 'anything') this.#hasMetOwnWrites = true
    const commit = { drop: effect === 'anything' ? effect : () => this.#dropChanges(effect) }
    this.#spread(commit.drop)
    this.#committing.add(commit)
    return () => void this.#committing.delete(commit)
  }

  #hear(news: News): void {
    if (news === 'anything') this.#spread(news)
    else if (news.notices.length + news.tables.length > 0)
      this.#spread(() => {
        for (const table of news.tables) this.#tables.get(table)?.clear()
        for (const notice of news.notices) this.#dropHeard(notice)
      })
  }

  #spread(drop: Drop): void {
    this.#apply(drop)
    for (const overlapped of this.#reading) overlapped.push(drop)
  }

  #askEngine(): Promise<boolean> {
    return (this.#seesAll ??= hasOwnDefinitions(this.call, this.layout.tables, this.watch !== undefined).then(
      (hasAny) => {
        if (hasAny && !this.#isOff) this.onOff()
        this.#isOff = hasAny
        return !hasAny
      },
      () => {
        this.#seesAll = undefined
        return false
      },
    ))
  }

  #apply(drop: Drop): void {
    this.#drops += 1
    if (drop === 'anything') this.reset()
    else drop()
  }

  #dropChanges(changes: readonly Change[]): void {
    for (const { entity, id, before, after } of changes)
      this.#dropRecord(entity.model.table, id, before, after)
  }

  #dropHeard(notice: Notice): void {
    const { table, action, row } = notice
    const cache = this.#tables.get(table)
    // During a rollout, the writer may know other fields than this instance.
    if (!cache?.hasAllFields(row)) cache?.clear()
    else this.#dropRecord(table, row.id, rowBefore(notice) ?? null, action === 'deleted' ? null : row)
  }

  #dropRecord(table: string, id: string, before: Row | null, after: Row | null): void {
    const cache = this.#tables.get(table)
    cache?.drop(
      id,
      [before, after].filter((state) => state !== null),
    )
    // A query changes a row and leaves its version, so the writer may not know which lanes the row is in.
    const isInDoubt =
      this.#hasMetOwnWrites || (this.watch && performance.now() - this.watch.metSweepAt < DOUBT_MS)
    if (before && isInDoubt) cache?.dropIndexes()
  }
}
