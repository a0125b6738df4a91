import { ok, type ResultAsync } from 'neverthrow'
import type { Entity } from '../core/definition/entity.js'
import type { AppError } from '../core/errors/define-error.js'
import { attempt, Fault, type Outcome } from '../core/errors/results.js'
import { rootMessage, StartError } from '../core/errors/start-error.js'
import type { Ctx } from '../core/request/ctx.js'
import { type Settings, usesServer } from '../core/settings/settings.js'
import { type Supplement, writeBackup } from './backup/backup.js'
import { isBackingUp } from './backup/under-way.js'
import { Cache } from './cache/cache.js'
import { ADD_MARK } from './cache/marks.js'
import { ServerWatch } from './cache/server-watch.js'
import type { Feed } from './changes/feed.js'
import { follow, type Follower } from './changes/follower.js'
import { LocalFeed } from './changes/local-feed.js'
import { Peers } from './changes/peers.js'
import { ServerFeed } from './changes/server-feed.js'
import { StoreBefore } from './changes/store-before.js'
import { Commits } from './commits.js'
import { RowSizes } from './connection/call-size.js'
import { Connection } from './connection/connection.js'
import type { Link } from './connection/link.js'
import { adviceFor, storeFolder } from './connection/open-link.js'
import { type Call, HEARD } from './connection/statements.js'
import { afterTransaction, transactionOf } from './ctx-transaction.js'
import { DiskGuard } from './disk/disk-guard.js'
import { type Journal, journalOf } from './journal/journal.js'
import { foldShares } from './lists/counters.js'
import { migrate } from './migrations/migrate.js'
import { refuseOutdated } from './migrations/outdated.js'
import { dropChangeLog, Presence, runningOn } from './migrations/presence.js'
import type { Report } from './migrations/progress.js'
import { withStartLease } from './migrations/start-lease.js'
import { type Query, runOwnQuery } from './own-query.js'
import { mayRedefine, mayWrite } from './raw-query.js'
import { indexesOf } from './store/indexes.js'
import { Layout } from './store/layout.js'
import { metered } from './store/metered-store.js'
import type { Store } from './store/store.js'
import { SurrealStore } from './store/surreal-store.js'
import type { Turn } from './store/turn.js'
import type { UnitOfWork } from './store/unit-of-work.js'

const KEEP_UP_MS = 1000
const MIB = 2 ** 20

/** What plugins get as `app.db`. */
export interface Db {
  /** Commits on `Ok` and rolls back on `Err`. `work` runs again after a conflict, and joins an outer transaction. */
  transaction<T>(ctx: Ctx, work: (ctx: Ctx) => Outcome<T>): ResultAsync<T, AppError>
  /**
   * Of the transactions that take one lock, on any instance, each commits only if it has seen the writes of those before
   * it. Otherwise it runs again. `ctx` is a transaction's or a listener's.
   */
  lock(ctx: Ctx, name: string): void
  /** Runs outside every access rule, and inside the transaction of `ctx` if it has one. */
  query<T>(ctx: Ctx, query: Query<T>): ResultAsync<T, AppError>
}

export interface DatabaseEvents {
  onLost: (cause: unknown) => void
  onRestored: () => void
  onGap: () => void
  report: Report
  /** Only a new process can go on. */
  onHalt: (reason: string) => void
  onSealBroken: (table: string) => void
  onCacheOff: () => void
}

export class Database implements Db {
  calls = 0
  reconnects = 0
  onCall?: (seconds: number) => void
  /** What backups hold besides the records. */
  supplement?: Supplement
  /** Absent with CACHE_SIZE=0. */
  readonly cache: Cache | undefined
  readonly #connection: Connection
  readonly #closing = new AbortController()
  #keepingUp: NodeJS.Timeout | undefined
  #follower: Follower | undefined
  #presence: Presence | undefined
  readonly #feed: LocalFeed | ServerFeed
  readonly #layout = new Layout()
  readonly #call: Call = async (...call) => this.#connection.link.call(...call)
  readonly commits: Commits
  /** The other instances, on a server. */
  readonly peers: Peers | undefined
  readonly #store: SurrealStore
  readonly #disk: DiskGuard | undefined

  constructor(
    private readonly settings: Settings,
    private readonly events: DatabaseEvents,
  ) {
    const isServer = usesServer(settings)
    this.peers = isServer ? new Peers(this.#call) : undefined
    this.#feed = this.peers ? new ServerFeed(this.#call, this.peers) : new LocalFeed(this.#call)
    this.#disk = settings.dbUrl ? undefined : new DiskGuard(storeFolder(settings), this.#call, events.onHalt)
    const isInMemory = !isServer && !this.#disk
    this.commits = new Commits(() => this.#connection.link, this.#layout, isInMemory, this.peers)
    const watch =
      this.#feed instanceof ServerFeed
        ? new ServerWatch(this.#call, this.#feed, () => this.#layout.tables, this.#closing.signal)
        : undefined
    this.cache =
      settings.cacheSize === 0
        ? undefined
        : new Cache(settings.cacheSize * MIB, this.#layout, this.#call, events.onCacheOff, watch)
    this.#store = new SurrealStore({
      call: this.#call,
      layout: this.#layout,
      sizes: new RowSizes(isServer),
      write: this.commits.shared,
      cache: this.cache,
    })
    this.#connection = new Connection(settings, {
      onCall: (seconds) => {
        this.calls += 1
        this.onCall?.(seconds)
      },
      onLost: events.onLost,
      onRestored: async (link) => {
        this.#equip(link)
        await this.#presence?.renew(link)
        await this.#checkSeals(link.call)
        await this.#follower?.load(
          new SurrealStore({
            call: link.call,
            layout: this.#layout,
            sizes: link.rowSizes,
            write: this.commits.shared,
          }),
        )
        this.reconnects += 1
        events.onRestored()
      },
    })
  }

  get feed(): Feed {
    return this.#feed
  }

  isReshaped(table: string): boolean {
    return this.#layout.of(table).isReshaped
  }

  get isUp(): boolean {
    return this.#connection.isUp
  }

  /** `follower` holds some entities in memory, and is kept in step with them from here on. */
  async open(entities: Entity[], follower: Follower): Promise<void> {
    const link = await this.#connection.open()
    if (link.warning) this.events.report.warn({}, link.warning)
    try {
      await withStartLease(link, async (claim) => {
        this.#layout.adopt(await migrate(link, entities, this.events.report, claim), entities)
        if (!link.isServer) return
        await dropChangeLog(
          link,
          follower.entities.map(({ model }) => model.table),
        )
        const indexes = Object.fromEntries(entities.map(({ model }) => [model.table, indexesOf(model)]))
        this.#presence = new Presence(indexes, (call) => refuseOutdated(call, entities, this.events.onHalt))
        await this.#presence.renew(link)
      })
      await this.#checkSeals(link.call)
      await foldShares(link.call, this.#layout.tables, 'all')
      this.#equip(link)
      if (this.#feed instanceof ServerFeed) {
        this.#feed.start(this.#closing.signal)
        this.#keepingUp = setInterval(() => void this.#keepUp(), KEEP_UP_MS)
        await this.cache?.watch?.start()
      } else await this.#feed.catchUp(false)
      this.#follower = follower
      await follow(this.#feed, this.#store, follower, this.events.onGap, this.#closing.signal)
    } catch (cause) {
      await this.close()
      if (cause instanceof StartError) throw cause
      const reason =
        cause instanceof Fault && 'reason' in cause.error ? `${String(cause.error.reason)}: ` : ''
      throw new StartError(
        `Cannot prepare the database (${reason}${rootMessage(cause)}).${adviceFor(this.settings, cause)}`,
        { cause },
      )
    }
  }

  #equip(link: Link): void {
    this.cache?.reset()
    link.cache = this.cache
    link.guard = this.#disk ?? { beforeCommit: () => this.#presence?.ensure(link) }
    link.publisher = this.#feed instanceof ServerFeed ? this.#feed.publisher() : this.#feed
  }

  /** Whatever fails is done the next time. */
  async #keepUp(): Promise<void> {
    if (!this.isUp) return
    await Promise.allSettled([this.#presence?.renew(this.#connection.link), this.#checkSeals(this.#call)])
  }

  async #checkSeals(call: Call): Promise<void> {
    for (const table of await this.#layout.checkSeals(call)) this.events.onSealBroken(table)
  }

  async close(): Promise<void> {
    this.#closing.abort()
    clearInterval(this.#keepingUp)
    this.#disk?.close()
    await this.#presence?.leave(this.#call)
    await this.#connection.close()
  }

  storeFor(ctx: Ctx): Store {
    const shown = transactionOf(ctx)?.store ?? journalOf(ctx)?.store ?? this.#store
    const store = this.#disk?.withoutUnstored(shown) ?? shown
    const { undoneIn } = ctx.identity
    return metered(undoneIn ? new StoreBefore(store, undoneIn) : store, ctx)
  }

  openJournal(ctx: Ctx, turn: Turn): Journal {
    return this.commits.openJournal(ctx, this.#store, turn)
  }

  backup(): AsyncIterable<string> {
    this.#disk?.refuseAfterFault()
    return writeBackup(this.#connection.link, this.supplement)
  }

  isBackingUp(): Promise<boolean> {
    return isBackingUp(this.#connection.link)
  }

  async hasOtherInstances(table: string): Promise<boolean> {
    return (await runningOn(this.#connection.link, table)).length > 1
  }

  transaction<T>(
    ctx: Ctx,
    work: (ctx: Ctx, transaction: UnitOfWork) => Outcome<T>,
  ): ResultAsync<T, AppError> {
    return this.commits.transaction(ctx, work)
  }

  lock(ctx: Ctx, name: unknown): void {
    const transaction = transactionOf(ctx)
    if (!transaction) throw new TypeError('db.lock needs the ctx of a transaction or of an onChange listener')
    if (typeof name !== 'string' || name === '') throw new TypeError('db.lock needs a name')
    transaction.lock(name)
  }

  #callFor(ctx: Ctx): Call {
    const journal = journalOf(ctx)
    const inJournal: Call | undefined =
      journal &&
      ((...call) =>
        journal.admit(
          () => journal.call(...call),
          () => this.#callAlone(...call),
        ))
    return transactionOf(ctx)?.call ?? inJournal ?? this.#callAlone
  }

  /** For a query of the program's outside any transaction. */
  readonly #callAlone: Call = async (...call) =>
    mayWrite(call[0])
      ? this.#connection.link.committing('anything', () => this.#call(...call))
      : this.#call(...call)

  query<T>(ctx: Ctx, query: Query<T>): ResultAsync<T, AppError> {
    const heard: Call = async (text, parameters, deadlineMs) => {
      this.#disk?.refuseAfterFault()
      const results = await this.#callFor(ctx)(text, { ...parameters, [HEARD]: this.#feed.heard }, deadlineMs)
      // Its statements commit one by one.
      if (mayWrite(text) && results.some(({ status }) => status === 'OK'))
        afterTransaction(ctx, () => (ctx.identity.meter.hasWritten = true))
      return results
    }
    const afterWrite = async (call: Call): Promise<void> => {
      // No table's event tells the other instances of a definition.
      if (this.peers && mayRedefine(query.text)) await call(ADD_MARK)
      await this.#checkSeals(call)
    }
    return attempt(async () => ok(await runOwnQuery(ctx, query, heard, afterWrite)))
  }
}
