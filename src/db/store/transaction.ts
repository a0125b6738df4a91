import type { Uuid } from 'surrealdb'
import { LOST_RACE, retryLostRaces } from '../../core/helpers/retry.js'
import { publish, storeNotices } from '../changes/outbox.js'
import type { Link } from '../connection/link.js'
import { isConflict, StatementError } from '../connection/statements.js'
import { Layout } from './layout.js'
import { UnitOfWork } from './unit-of-work.js'
import { isOutdated } from './write-gate.js'
import { explainWriteFailure } from './writes.js'

const COMMIT_DEADLINE_MS = 30_000

export interface TransactionOptions {
  /** Needed for `store`. */
  layout?: Layout
  deadlineMs?: number
}

/** Reads one snapshot, and writes all or nothing. */
export class Transaction extends UnitOfWork {
  #isOpen = true
  readonly #commitDeadlineMs: number

  private constructor(
    private readonly link: Link,
    private readonly id: Uuid,
    { layout = new Layout(), deadlineMs }: TransactionOptions,
  ) {
    super(
      (text, parameters = {}, ownDeadlineMs = deadlineMs) =>
        link.send('query', [text, parameters], id, ownDeadlineMs),
      layout,
      link.rowSizes,
    )
    this.#commitDeadlineMs = deadlineMs ?? COMMIT_DEADLINE_MS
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

  /** Subscribers hear of `changes`. */
  async commit(changes = this.written, hasOwnWrites = false): Promise<void> {
    const notices = this.failure ? [] : await storeNotices(this.call, changes)
    if (this.link.isServer && !this.failure && (await isOutdated(this.link, this.call)))
      this.failure = new StatementError('An index was added. This transaction can be retried')
    await this.end()
    if (this.failure) throw explainWriteFailure(this.failure)
    await this.link.committing(hasOwnWrites || this.hasOwnWrites ? 'anything' : changes, () =>
      this.#close('commit', this.#commitDeadlineMs),
    )
    for (const callback of this.afterCommit) callback()
    await publish(this.link.call, notices)
  }

  /** Does nothing after a commit. A lost connection has rolled back already. */
  async cancel(): Promise<void> {
    await this.end()
    if (this.#isOpen) await this.#close('cancel').catch(() => undefined)
  }

  async #close(method: 'commit' | 'cancel', deadlineMs?: number): Promise<void> {
    this.#isOpen = false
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
