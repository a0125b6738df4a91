import { ok, type ResultAsync } from 'neverthrow'
import { RecordId } from 'surrealdb'
import { z } from 'zod'
import type { Ctx } from '../core/request/ctx.js'
import type { AppError } from '../core/errors/define-error.js'
import type { Entity } from '../core/definition/entity.js'
import { isList, isObject, mapValues, pickBy } from '../core/helpers/objects.js'
import { attempt, orThrow, type Outcome } from '../core/errors/results.js'
import { type Settings, usesServer } from '../core/settings/settings.js'
import { rootMessage, StartError } from '../core/errors/start-error.js'
import { writeBackup } from './backup/backup.js'
import { defineSystemTables } from './migrations/catalog.js'
import { Connection } from './connection/connection.js'
import { LiveFeed, type Watcher } from './changes/live-feed.js'
import { migrate } from './migrations/migrate.js'
import { sweep } from './changes/outbox.js'
import { withStartLease } from './migrations/start-lease.js'
import { type Call, restoreId, run } from './connection/statements.js'
import type { Store } from './store/store.js'
import { SurrealStore } from './store/surreal-store.js'
import { transact, Transaction } from './store/transaction.js'
import { explainWriteFailure } from './store/writes.js'

const SWEEP_INTERVAL_MS = 500

export interface Query<T> {
  /** SurrealQL. Values belong in `params`, as `$name`. */
  text: string
  params?: Record<string, unknown>
  /** Checks and types the last statement's value. */
  returns: z.ZodType<T>
}

/** What plugins get as `app.db`. */
export interface Db {
  /** Commits on `Ok` and rolls back on `Err`. `work` runs again after a conflict, and joins an outer transaction. */
  transaction<T>(ctx: Ctx, work: (ctx: Ctx) => Outcome<T>): ResultAsync<T, AppError>
  /** Runs outside every access rule, and inside the transaction of `ctx` if it has one. */
  query<T>(ctx: Ctx, query: Query<T>): ResultAsync<T, AppError>
}

function withoutInternals(value: unknown): unknown {
  if (value instanceof RecordId) return value.id
  if (isList(value)) return value.map(withoutInternals)
  if (!isObject(value) || Object.getPrototypeOf(value) !== Object.prototype) return value
  restoreId(value)
  return mapValues(
    pickBy(value, (_, column) => column !== '_key' && column !== '_all'),
    withoutInternals,
  )
}

export const transactionOf = (ctx: Ctx): Transaction | undefined =>
  ctx.transaction instanceof Transaction ? ctx.transaction : undefined

export class Database implements Db {
  calls = 0
  /** Each runs after a reconnect and before the first request, with a store of its own. */
  readonly catchUps: ((store: Store) => Promise<void>)[] = []
  readonly #connection: Connection
  #sweeping: NodeJS.Timeout | undefined
  readonly #feed = new LiveFeed()
  readonly #call: Call = async (text, parameters) => this.#connection.link.call(text, parameters)
  readonly #store = new SurrealStore(this.#call)

  constructor(
    private readonly settings: Settings,
    report: (connected: boolean) => void,
  ) {
    this.#connection = new Connection(settings, {
      onCall: () => (this.calls += 1),
      onLost: () => {
        report(false)
      },
      onRestored: async (link) => {
        await this.#feed.resume(link)
        for (const catchUp of this.catchUps) await catchUp(new SurrealStore(link.call))
        report(true)
      },
    })
  }

  async open(entities: Entity[]): Promise<void> {
    const link = await this.#connection.open()
    try {
      if (usesServer(this.settings)) await withStartLease(link.call, () => migrate(link, entities))
      else await defineSystemTables(link.call).then(() => migrate(link, entities))
      await sweep(link.call)
      await this.#feed.start(link)
      if (usesServer(this.settings))
        this.#sweeping = setInterval(() => void sweep(this.#call), SWEEP_INTERVAL_MS)
    } catch (cause) {
      await this.close()
      if (cause instanceof StartError) throw cause
      const fix = usesServer(this.settings) ? 'DB_USER and DB_PASSWORD' : 'the disk that holds DATA_DIR'
      throw new StartError(`Cannot prepare the database (${rootMessage(cause)}). Check ${fix}.`, { cause })
    }
  }

  close(): Promise<void> {
    clearInterval(this.#sweeping)
    return this.#connection.close()
  }

  storeFor(ctx: Ctx): Store {
    return transactionOf(ctx)?.store ?? this.#store
  }

  async watch(entity: Entity, watcher: Watcher): Promise<() => void> {
    return this.#feed.watch(this.#connection.link, entity.model.table, watcher)
  }

  backup(): AsyncIterable<string> {
    return writeBackup(this.#connection.link)
  }

  transaction<T>(
    ctx: Ctx,
    work: (ctx: Ctx, transaction: Transaction) => Outcome<T>,
  ): ResultAsync<T, AppError> {
    const outer = transactionOf(ctx)
    if (outer) {
      return attempt(() => work(ctx, outer)).orTee((error) => {
        // There are no savepoints, so the only way to undo the inner work is to undo it all.
        outer.failure ??= new Error('An inner transaction failed', { cause: error })
      })
    }
    const inside = async (transaction: Transaction): Promise<T> =>
      orThrow(await attempt(() => work(ctx.inTransaction(transaction), transaction)))
    return attempt(async () => ok(await transact(this.#connection.link, inside)))
  }

  query<T>(ctx: Ctx, { text, params, returns }: Query<T>): ResultAsync<T, AppError> {
    return attempt(async () => {
      const value = await run(transactionOf(ctx)?.call ?? this.#call, text, params).catch(
        (thrown: unknown) => {
          throw explainWriteFailure(thrown)
        },
      )
      return ok(await z.parseAsync(returns, withoutInternals(value)))
    })
  }
}
