import type { Uuid } from 'surrealdb'
import { Fault } from '../../core/errors/results.js'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import { LOST_RACE, retryLostRaces } from '../../core/helpers/retry.js'
import { publish, storeNotices } from '../changes/outbox.js'
import type { Link } from '../connection/link.js'
import {
  type Call,
  failureIn,
  isConflict,
  run,
  Script,
  StatementError,
  type StatementResult,
} from '../connection/statements.js'
import { newShare } from '../lists/counters.js'
import { Layout } from './layout.js'
import type { Change } from './store.js'
import { SurrealStore } from './surreal-store.js'
import { isOutdated } from './write-gate.js'
import { explainWriteFailure, releaseGuard, takeGuard, writeInTransaction } from './writes.js'

const COMMIT_DEADLINE_MS = 30_000

export interface TransactionOptions {
  /** Needed for `store`. */
  layout?: Layout
  deadlineMs?: number
}

/** Reads one snapshot, and writes all or nothing. */
export class Transaction {
  readonly store: SurrealStore
  /** Run once the transaction has committed. */
  readonly afterCommit: (() => void)[] = []
  /** The engine keeps half of a failed statement, so after one the transaction must not commit. */
  failure: Error | undefined
  /** A client has asked for all or nothing, so what cannot be undone must be refused. */
  isClients = false
  #ended = false
  readonly #deadlineMs: number | undefined
  readonly #written: Change[] = []
  readonly #turns = new KeyedLock()

  private constructor(
    private readonly link: Link,
    private readonly id: Uuid,
    { layout = new Layout(), deadlineMs }: TransactionOptions,
  ) {
    this.#deadlineMs = deadlineMs
    this.store = new SurrealStore(
      this.call,
      layout,
      link.rowSizes,
      (call, jobs, writer) => writeInTransaction(call, jobs, writer, this.#written),
      newShare('transaction'),
    )
  }

  get writtenTables(): string[] {
    return this.#written.map(({ entity }) => entity.model.table)
  }

  static async begin(link: Link, options: TransactionOptions = {}): Promise<Transaction> {
    await link.transactions.take()
    try {
      return new Transaction(link, await link.send<Uuid>('begin'), options)
    } catch (thrown) {
      link.transactions.release()
      throw thrown
    }
  }

  readonly call: Call = (text, parameters = {}, deadlineMs = this.#deadlineMs) =>
    this.#turns.run('', async () => {
      if (this.#ended) throw new Error('The transaction has ended. Wait for all its work inside its function')
      const results = await this.link
        .send<StatementResult[]>('query', [text, parameters], this.id, deadlineMs)
        .catch((thrown: unknown) => {
          // A call that has passed its deadline may still take effect.
          if (thrown instanceof Fault || (thrown instanceof Error && isConflict(thrown)))
            this.failure ??= thrown
          throw thrown
        })
      this.failure ??= failureIn(results)
      return results
    })

  /** Of the concurrent transactions that take one guard, only one commits. `last` also removes the guard. */
  async guard(names: string[], { last = false } = {}): Promise<void> {
    const script = new Script()
    for (const name of names) {
      script.add(takeGuard(script, name))
      if (last) script.add(releaseGuard(script, name))
    }
    await run(this.call, script.text, script.parameters)
  }

  async commit(): Promise<void> {
    const notices = this.failure ? [] : await storeNotices(this.call, this.#written)
    if (this.link.isServer && !this.failure && (await isOutdated(this.link, this.call)))
      this.failure = new StatementError('An index was added. This transaction can be retried')
    await this.#turns.run('', async () => {
      if (this.failure) throw explainWriteFailure(this.failure)
      await this.#end('commit', this.#deadlineMs ?? COMMIT_DEADLINE_MS)
    })
    for (const callback of this.afterCommit) callback()
    await publish(this.link.call, notices)
  }

  /** Does nothing after a commit. A lost connection has rolled back already. */
  cancel(): Promise<void> {
    return this.#turns.run('', async () => {
      if (!this.#ended) await this.#end('cancel').catch(() => undefined)
    })
  }

  async #end(method: 'commit' | 'cancel', deadlineMs?: number): Promise<void> {
    this.#ended = true
    await this.link
      .send(method, [this.id], undefined, deadlineMs)
      .finally(() => this.link.transactions.release())
  }
}

/** Commits when `work` returns and rolls back when it throws. After a conflict it runs `work` again. */
export function transact<T>(
  link: Link,
  work: (transaction: Transaction) => Promise<T>,
  options?: TransactionOptions,
): Promise<T> {
  return retryLostRaces(async () => {
    const transaction = await Transaction.begin(link, options)
    try {
      const value = await work(transaction)
      await transaction.commit()
      return value
    } catch (thrown) {
      await transaction.cancel()
      if (isConflict(transaction.failure ?? thrown)) return LOST_RACE
      throw thrown
    }
  })
}
