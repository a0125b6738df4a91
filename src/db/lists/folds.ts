import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import type { Call } from '../connection/statements.js'
import type { Change } from '../store/store.js'
import { foldShares } from './counters.js'

const SHARES_A_FOLD = 32

/** Folds the shares that transactions leave in a table's counters, once there are enough. */
export class Folds {
  readonly #shares = new Map<string, number>()
  // One fold at a time: in memory, the engine can miss a conflict between two.
  readonly #turns = new KeyedLock()

  constructor(private readonly call: Call) {}

  readonly afterCommit = async (written: Change[]): Promise<void> => {
    for (const table of new Set(written.map(({ entity }) => entity.model.table)))
      this.#shares.set(table, (this.#shares.get(table) ?? 0) + 1)
    const due = [...this.#shares].filter(([, count]) => count >= SHARES_A_FOLD).map(([table]) => table)
    for (const table of due) this.#shares.delete(table)
    if (due.length > 0) await this.#turns.run('', () => foldShares(this.call, due, 'transactions'))
  }
}
