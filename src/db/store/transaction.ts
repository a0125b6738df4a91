import { RecordId, type Uuid } from 'surrealdb'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import { LOST_RACE, retryLostRaces } from '../../core/helpers/retry.js'
import type { Link } from '../connection/link.js'
import { publish, storeNotices } from '../changes/outbox.js'
import {
  type Call,
  failureIn,
  isConflict,
  run,
  Script,
  type StatementResult,
} from '../connection/statements.js'
import type { Change } from './store.js'
import { SurrealStore } from './surreal-store.js'
import { explainWriteFailure, GUARD_TABLE, takeGuard, writeInTransaction } from './writes.js'

/** Reads one snapshot, and writes all or nothing. */
export class Transaction {
  readonly store: SurrealStore
  /** Run once the transaction has committed. */
  readonly afterCommit: (() => void)[] = []
  /** The engine keeps half of a failed statement, so after one the transaction must not commit. */
  failure: Error | undefined
  #ended = false
  readonly #written: Change[] = []
  readonly #turns = new KeyedLock()

  private constructor(
    private readonly link: Link,
    private readonly id: Uuid,
  ) {
    this.store = new SurrealStore(this.call, (call, jobs) => writeInTransaction(call, jobs, this.#written))
  }

  static async begin(link: Link): Promise<Transaction> {
    return new Transaction(link, await link.send<Uuid>('begin'))
  }

  readonly call: Call = (text, parameters = {}) =>
    this.#turns.run('', async () => {
      if (this.#ended) throw new Error('The transaction has ended. Wait for all its work inside its function')
      const results = await this.link.send<StatementResult[]>('query', [text, parameters], this.id)
      this.failure ??= failureIn(results)
      return results
    })

  /** Of the concurrent transactions that take one guard, only one commits. `last` also removes the guard. */
  async guard(names: string[], { last = false } = {}): Promise<void> {
    const script = new Script()
    for (const name of names) {
      script.add(takeGuard(script, name))
      if (last) script.add(`DELETE ${script.bind(new RecordId(GUARD_TABLE, name))}`)
    }
    await run(this.call, script.text, script.parameters)
  }

  async commit(): Promise<void> {
    const notices = this.failure ? [] : await storeNotices(this.call, this.#written)
    await this.#turns.run('', async () => {
      if (this.failure) throw explainWriteFailure(this.failure)
      this.#ended = true
      await this.link.send('commit', [this.id])
    })
    for (const callback of this.afterCommit) callback()
    await publish(this.link.call, notices)
  }

  /** Does nothing after a commit. A lost connection has rolled back already. */
  cancel(): Promise<void> {
    return this.#turns.run('', async () => {
      if (this.#ended) return
      this.#ended = true
      await this.link.send('cancel', [this.id]).catch(() => undefined)
    })
  }
}

/** Commits when `work` returns and rolls back when it throws. After a conflict it runs `work` again. */
export function transact<T>(link: Link, work: (transaction: Transaction) => Promise<T>): Promise<T> {
  return retryLostRaces(async () => {
    const transaction = await Transaction.begin(link)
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
