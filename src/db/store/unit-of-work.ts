import { Fault } from '../../core/errors/results.js'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import type { RowSizes } from '../connection/call-size.js'
import { type Call, failureIn, isConflict, run, Script } from '../connection/statements.js'
import { newShare } from '../lists/counters.js'
import type { Layout } from './layout.js'
import type { Change } from './store.js'
import { SurrealStore } from './surreal-store.js'
import { noting, releaseGuard, takeGuard, writeInTransaction } from './writes.js'

/** A transaction, as the work inside it sees it. */
export class UnitOfWork {
  readonly store: SurrealStore
  /** Run once it has committed. */
  readonly afterCommit: (() => void)[] = []
  readonly written: Change[] = []
  /** The engine keeps half of a failed statement, so after one it must not commit. */
  failure: Error | undefined
  /** A client has asked for all or nothing, so what cannot be undone must be refused. */
  isClients = false
  /** A query of the program's may have written what `written` does not show. */
  hasOwnWrites = false
  hasGuards = false
  #hasEnded = false
  readonly #turns = new KeyedLock()

  constructor(
    private readonly send: Call,
    layout: Layout,
    rowSizes: RowSizes,
  ) {
    this.store = new SurrealStore(
      this.call,
      layout,
      rowSizes,
      (call, jobs, writer) => writeInTransaction(call, noting(jobs, this.written), writer),
      newShare('transaction'),
    )
  }

  readonly call: Call = (...call) =>
    this.#turns.run('', async () => {
      if (this.#hasEnded)
        throw new Error('The transaction has ended. Wait for all its work inside its function')
      const results = await this.send(...call).catch((thrown: unknown) => {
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
    this.hasGuards = true
    const script = new Script()
    for (const name of names) {
      script.add(takeGuard(script, name))
      if (last) script.add(releaseGuard(script, name))
    }
    await run(this.call, script.text, script.parameters)
  }

  /** Waits for the calls under way, and refuses any more. */
  end(): Promise<void> {
    return this.#turns.run('', () => Promise.resolve(void (this.#hasEnded = true)))
  }
}
