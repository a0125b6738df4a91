// The engine has no savepoints, and one failed statement or one conflict spoils a whole transaction. This keeps the
// calls that count, so that it can begin anew and repeat them. It goes on only if each gives what it gave before.
import { createHash } from 'node:crypto'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import { LOST_RACE, retryLostRaces } from '../../core/helpers/retry.js'
import type { Link } from '../connection/link.js'
import { type Call, failureIn, isConflict, type StatementResult } from '../connection/statements.js'
import type { Change } from '../store/store.js'
import { Transaction } from '../store/transaction.js'

interface Step {
  owner: object
  call: Parameters<Call>
  outcome: string
}

const outcomeOf = (results: StatementResult[]): string =>
  createHash('sha256')
    .update(
      JSON.stringify(
        results.map(({ status, result }) => [status, result]),
        (_key, value: unknown) => (typeof value === 'bigint' ? String(value) : value),
      ),
    )
    .digest('base64')

/** One transaction, which begins at its first step. A step that fails leaves nothing behind. */
export class Rewindable {
  /** Why it can never commit. */
  failure: Fault | undefined
  /** Another writer has changed what a step depended on. */
  isOvertaken = false
  #steps: Step[] = []
  #transaction: Transaction | undefined
  #mustRewind = false
  readonly #turns = new KeyedLock()

  constructor(private readonly link: () => Link) {}

  /** Sees the steps so far, and is not one of them. */
  readonly read: Call = async (...call) => (this.#transaction ? this.#send(call) : this.link().call(...call))

  step(owner: object, call: Parameters<Call>): Promise<StatementResult[]> {
    return this.#send(call, owner)
  }

  textsOf(owner: object): string[] {
    return this.#steps.filter((step) => step.owner === owner).map(({ call: [text] }) => text)
  }

  undo(owner: object): void {
    const others = this.#steps.filter((step) => step.owner !== owner)
    if (others.length < this.#steps.length) this.#mustRewind = true
    this.#steps = others
  }

  commit(changes: Change[]): Promise<void> {
    return this.#inTransaction((transaction) => transaction.commit(changes))
  }

  cancel(): Promise<void> {
    return this.#turns.run('', async () => this.#transaction?.cancel())
  }

  #send(call: Parameters<Call>, owner?: object): Promise<StatementResult[]> {
    return this.#inTransaction(async (transaction) => {
      const results = await withoutConflict(transaction, call)
      if (owner && !failureIn(results)) this.#steps.push({ owner, call, outcome: outcomeOf(results) })
      return results
    })
  }

  #inTransaction<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    const tryOnce = async (): Promise<T | typeof LOST_RACE> => {
      try {
        return await work(await this.#current())
      } catch (thrown) {
        this.#mustRewind = true
        if (isConflict(thrown)) return LOST_RACE
        throw thrown
      }
    }
    return this.#turns.run('', async () => {
      if (this.failure) throw this.failure
      return retryLostRaces(tryOnce).catch((thrown: unknown) => {
        if (thrown instanceof Fault) this.failure = thrown
        throw thrown
      })
    })
  }

  async #current(): Promise<Transaction> {
    if (this.#transaction && !this.#transaction.failure && !this.#mustRewind) return this.#transaction
    this.#mustRewind = false
    await this.#transaction?.cancel()
    const transaction = (this.#transaction = await Transaction.begin(this.link()))
    for (const { call, outcome } of [...this.#steps]) {
      if (outcomeOf(await withoutConflict(transaction, call)) === outcome) continue
      this.isOvertaken = true
      throw new Fault(errors.unavailable({ reason: 'another writer came first' }))
    }
    return transaction
  }
}

async function withoutConflict(transaction: Transaction, call: Parameters<Call>): Promise<StatementResult[]> {
  const results = await transaction.call(...call)
  const failure = failureIn(results)
  if (failure && isConflict(failure)) throw failure
  return results
}
