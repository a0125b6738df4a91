import type { RecordId, Uuid } from 'surrealdb'
import { LOST_RACE, retryLostRaces } from '../../core/helpers/retry.js'
import { ADD_MARK } from '../cache/marks.js'
import type { Part } from '../changes/feed.js'
import { inCalls } from '../connection/call-size.js'
import type { Link } from '../connection/link.js'
import { run, Script, StatementError } from '../connection/statements.js'
import { Footprint } from './footprint.js'
import { Layout } from './layout.js'
import { Turn } from './turn.js'
import { UnitOfWork } from './unit-of-work.js'
import { isOutdated } from './write-gate.js'
import { isLost, overtaken } from './writes.js'

const COMMIT_DEADLINE_MS = 30_000
const COMMIT_BYTES_A_SECOND = 5_000_000
const PARTS_A_CALL = 4

export interface TransactionOptions {
  /** Needed for `store`. */
  layout?: Layout
  turn?: Turn
}

/** What a commit stands for. Subscribers hear of `written`. */
export type Work = Pick<UnitOfWork, 'written' | 'deferred' | 'hasOwnWrites' | 'footprint'>

/** Reads one snapshot, and writes all or nothing. */
export class Transaction extends UnitOfWork {
  #isOpen = true

  private constructor(
    private readonly link: Link,
    private readonly id: Uuid,
    { layout = new Layout(), turn = new Turn() }: TransactionOptions,
  ) {
    super({ call: link.callIn(id), layout, sizes: link.rowSizes }, turn, new Footprint(link))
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

  async commit(work: Work = this): Promise<void> {
    if (!this.turn.take(work.deferred.contested())) this.failure ??= overtaken()
    await this.end(true)
    this.throwIfFailed()
    const parts = [...work.deferred.parts()]
    // Only the last of them wait for the feed's turn, in one call with its rows.
    await this.#sendParts(parts.splice(0, parts.length - PARTS_A_CALL + 1))
    await this.link.publisher.publish(work.written, async (feedParts) => {
      await this.#sendParts([...parts, ...feedParts])
      if (this.link.isServer && (await isOutdated(this.link, this.send)))
        throw new StatementError('An index was added. This transaction can be retried')
      const { bytes } = work.footprint
      const deadlineMs = COMMIT_DEADLINE_MS + Math.floor(bytes / COMMIT_BYTES_A_SECOND) * 1000
      const effect = work.hasOwnWrites ? 'anything' : work.written
      await this.link.committing(effect, () => this.#close('commit', deadlineMs), bytes)
    })
    for (const callback of this.afterCommit) callback()
  }

  async #sendParts(all: Part[]): Promise<void> {
    for (const parts of inCalls(all, PARTS_A_CALL, () => 0)) {
      const script = new Script()
      for (const add of parts) add(script)
      await run(this.send, script.text, script.parameters)
    }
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

/** Commits when `work` returns, and rolls back when it throws. */
export async function tryTransaction<T>(
  link: Link,
  work: (transaction: Transaction) => Promise<T>,
  options?: TransactionOptions,
): Promise<T | typeof LOST_RACE> {
  const transaction = await Transaction.begin(link, options)
  try {
    const value = await work(transaction)
    await transaction.commit()
    return value
  } catch (thrown) {
    await transaction.cancel()
    if (isLost(transaction.failure ?? thrown)) return LOST_RACE
    throw thrown
  }
}

/** For a start's own work. After a conflict it runs `work` again. */
export const transact = <T>(
  link: Link,
  work: (transaction: Transaction) => Promise<T>,
  options?: TransactionOptions,
): Promise<T> => retryLostRaces(() => tryTransaction(link, work, options))

/** For a start's changes amid other instances' writes. The fewer records a transaction writes, the likelier it wins. */
export async function updateQuietly(link: Link, ids: RecordId[], script: Script, clause = ''): Promise<void> {
  const work = ({ call }: Transaction): Promise<unknown> =>
    run(call, `UPDATE $ids ${clause} RETURN NONE; ${ADD_MARK}`, { ...script.parameters, ids })
  if (ids.length === 1) await transact(link, work)
  else if (ids.length > 0 && (await tryTransaction(link, work)) === LOST_RACE)
    for (const part of inCalls(ids, Math.ceil(ids.length / 4)))
      await updateQuietly(link, part, script, clause)
}
