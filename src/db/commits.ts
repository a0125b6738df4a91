import { ok, type ResultAsync } from 'neverthrow'
import type { AppError } from '../core/errors/define-error.js'
import { attempt, Fault, fromThrown, orThrow, type Outcome } from '../core/errors/results.js'
import { LOST_RACE, retryLostRaces } from '../core/helpers/retry.js'
import type { Ctx } from '../core/request/ctx.js'
import type { Part } from './changes/feed.js'
import type { Link } from './connection/link.js'
import { run, Script } from './connection/statements.js'
import { transactionOf } from './ctx-transaction.js'
import { Journal, journalOf } from './journal/journal.js'
import { newShare } from './lists/counters.js'
import { Folds } from './lists/folds.js'
import { Deferred } from './store/deferred.js'
import type { Layout } from './store/layout.js'
import { waitFor } from './store/metered-store.js'
import type { Change, Store } from './store/store.js'
import { tryTransaction } from './store/transaction.js'
import { type Lines, type Rivals, Turn } from './store/turn.js'
import type { UnitOfWork } from './store/unit-of-work.js'
import { addChanges, isLost, overtaken, sharing } from './store/writes.js'

type Try<T> = Promise<T | typeof LOST_RACE>

// The engine works on one while another waits for the disk.
const COMMITS_AT_ONCE = 2

/** It writes a guard or a total that other records' writes need too. */
const isContested = ({ entity, links }: Change): boolean => links.length + entity.model.totals.length > 0

/** Which commit a write joins: its transaction's, its request's journal's, one of its own, or a shared one. */
export class Commits {
  readonly #lines: Lines = new Map()
  /** Each commit under way adds to counters of its own. */
  readonly #idleShares: string[] = []
  readonly #folds = new Folds(async (...call) => this.link().call(...call))

  constructor(
    private readonly link: () => Link,
    private readonly layout: Layout,
    /** The engine in memory misses some conflicts, so there the shared commits must not overlap. */
    private readonly isInMemory: boolean,
    private readonly rivals?: Rivals,
  ) {}

  readonly #commit = async (changes: Change[]): Promise<void> => {
    const [link, share] = [this.link(), this.#idleShares.pop() ?? newShare('process')]
    const send = (feedParts: Part[]): Promise<unknown> => {
      const script = new Script()
      script.add('BEGIN')
      addChanges(script, changes, this.layout)
      for (const add of [...new Deferred(this.layout, share).add(changes).parts(), ...feedParts]) add(script)
      script.add('COMMIT')
      return link.committing(changes, () => run(link.call, script.text, script.parameters))
    }
    await link.publisher.publish(changes, send).finally(() => this.#idleShares.push(share))
  }

  readonly #oneAtATime = sharing(this.#commit)
  readonly #sideBySide = sharing(this.#commit, COMMITS_AT_ONCE)

  /** For all the writes that are in no transaction. Many share each call. */
  readonly shared: Store['write'] = (changes) =>
    (this.isInMemory || changes.some(isContested) ? this.#oneAtATime : this.#sideBySide)(changes)

  newTurn(): Turn {
    return new Turn(this.#lines, this.rivals)
  }

  /** From here on, what the request writes is held back in it. */
  openJournal(ctx: Ctx, outside: Store, turn: Turn): Journal {
    return (ctx.identity.journal = new Journal(
      this.link,
      this.layout,
      outside,
      this.#folds.afterCommit,
      turn,
    ))
  }

  /** Runs a write when the record's earlier writers have ended, and again if another has come first all the same. */
  inTurn<T>(ctx: Ctx, id: string | undefined, write: (turn: Turn) => Try<T>): Promise<T> {
    const [transaction, journal] = [transactionOf(ctx), journalOf(ctx)]
    const turn = (transaction ?? journal)?.turn
    if (!turn) return this.newTurn().run(id === undefined ? [] : [id], write)
    const persist = (): Promise<T> => retryLostRaces(() => write(turn))
    if (!transaction) return journal && id !== undefined ? journal.inTurn(id, persist) : persist()
    const { causes, writes = { open: 0 } } = ctx.within
    writes.open += 1
    // A listener may change the record whose write it is part of.
    const written = id === undefined ? persist() : transaction.writers.run(`${causes.length} ${id}`, persist)
    return written.finally(() => (writes.open -= 1))
  }

  /** Waits for the guards and totals that the changes will write, in place of losing a run over them. */
  async makeWay(ctx: Ctx, turn: Turn, changes: readonly Change[], isShared: boolean): Promise<void> {
    if ((ctx.transaction ?? ctx.identity.journal) || !changes.some(isContested)) return
    if (!turn.take(new Deferred(this.layout, '').add(changes).contested(), isShared)) await turn.wait()
  }

  /** The rest of a write, which is all or nothing. In a larger transaction, its failure is that of the whole. */
  async atomically<T>(ctx: Ctx, turn: Turn, change: Change, work: (ctx: Ctx) => Try<T>): Try<T> {
    await this.makeWay(ctx, turn, [change], false)
    const outer = transactionOf(ctx)
    if (!outer) return this.#try(ctx, turn, work)
    return outer.writers.run(String(ctx.within.causes.length), () =>
      work(ctx).catch((thrown: unknown) => {
        outer.failure ??= new Fault(fromThrown(thrown))
        throw thrown
      }),
    )
  }

  transaction<T>(
    ctx: Ctx,
    work: (ctx: Ctx, transaction: UnitOfWork) => Outcome<T>,
  ): ResultAsync<T, AppError> {
    const outer = transactionOf(ctx)
    if (outer) {
      return attempt(() => work(ctx, outer)).orTee((error) => {
        // There are no savepoints, so the only way to undo the inner work is to undo it all.
        outer.failure ??= new Error('An inner transaction failed', { cause: error })
      })
    }
    const whole = (turn: Turn): Try<T> =>
      this.#try(ctx, turn, async (inside, transaction) =>
        orThrow(await attempt(() => work(inside, transaction))),
      )
    return attempt(async () => ok(await this.inTurn(ctx, undefined, whole)))
  }

  /** One run of `work`, in a new transaction. */
  #try<T>(ctx: Ctx, turn: Turn, work: (ctx: Ctx, transaction: UnitOfWork) => Try<T>): Try<T> {
    const { meter } = ctx.identity
    let written: Change[] = []
    const inside = async (transaction: UnitOfWork): Promise<T> => {
      written = transaction.written
      // The work's own time is no wait.
      meter.endWait()
      const value = await work(ctx.inTransaction(transaction), transaction).finally(() => meter.startWait())
      if (value === LOST_RACE) throw overtaken()
      return value
    }
    const alone = async (itsTurn: Turn): Try<T> => {
      const value = await tryTransaction(this.link(), inside, { layout: this.layout, turn: itsTurn })
      if (value !== LOST_RACE) await this.#folds.afterCommit(written)
      return value
    }
    const journal = journalOf(ctx)
    const part = (): Try<T> | undefined =>
      journal?.admit<T | typeof LOST_RACE>(
        () =>
          journal.part(inside).catch((thrown: unknown) => {
            if (isLost(thrown)) return LOST_RACE
            throw thrown
          }),
        () => alone(new Turn()),
      )
    return waitFor(ctx, 'transaction', undefined, () => part() ?? alone(turn))
  }
}
