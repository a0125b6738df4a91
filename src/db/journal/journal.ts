import type { Fault } from '../../core/errors/results.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { Link } from '../connection/link.js'
import type { Call } from '../connection/statements.js'
import { newShare } from '../lists/counters.js'
import { mayWrite, withoutBeginAndCommit } from '../raw-query.js'
import type { Layout } from '../store/layout.js'
import type { Change, Store } from '../store/store.js'
import { SurrealStore } from '../store/surreal-store.js'
import { UnitOfWork } from '../store/unit-of-work.js'
import { commitWrites, explainWriteFailure, noting } from '../store/writes.js'
import { JournalStore } from './journal-store.js'
import { Rewindable } from './rewindable.js'

export const journalOf = ({ identity }: Ctx): Journal | undefined =>
  identity.journal instanceof Journal ? identity.journal : undefined

/**
 * Holds back all that one request writes, to commit it at once. To the request, each write and each transaction
 * still succeeds or fails by itself.
 */
export class Journal {
  readonly store: Store
  readonly written: Change[] = []
  /** The request has done something that `written` does not show. */
  hasOtherEffects = false
  readonly #own: Store
  readonly #steps: Rewindable
  readonly #afterCommit: (() => void)[] = []
  readonly #running = new Set<Promise<unknown>>()
  #closed: Promise<void> | undefined
  #isOver = false
  #onClosed = (): void => undefined

  constructor(
    private readonly link: () => Link,
    private readonly layout: Layout,
    outside: Store,
    private readonly onCommitted: (written: Change[]) => Promise<void>,
  ) {
    this.#steps = new Rewindable(link)
    const write: Call = (...call) => this.#steps.step(this, call)
    this.#own = new SurrealStore(
      this.#steps.read,
      layout,
      link().rowSizes,
      (_read, jobs, writer) =>
        commitWrites(write, noting(jobs, this.written), { ...writer, callsAreAtomic: true }),
      newShare('transaction'),
    )
    this.store = new JournalStore((work) =>
      this.admit(
        () => work(this.#own),
        () => work(outside),
      ),
    )
  }

  get hasEffects(): boolean {
    return this.hasOtherEffects || this.written.length + this.#afterCommit.length > 0
  }

  get failure(): Fault | undefined {
    return this.#steps.failure
  }

  get isOvertaken(): boolean {
    return this.#steps.isOvertaken
  }

  /** Work that comes after the request's answer waits for the commit, and goes on outside. */
  admit<T>(inside: () => Promise<T>, outside: () => Promise<T>): Promise<T> {
    if (this.#closed) return this.#closed.then(outside)
    const work = inside()
    const forget = (): boolean => this.#running.delete(work)
    this.#running.add(work)
    work.then(forget, forget)
    return work
  }

  onceCommitted(work: () => void): void {
    if (this.#isOver) work()
    else this.#afterCommit.push(work)
  }

  /** For a query of the program's. */
  readonly call: Call = async (text, ...rest) => {
    const call: Parameters<Call> = [withoutBeginAndCommit(text), ...rest]
    if (!mayWrite(text)) return this.#steps.read(...call)
    const results = await this.#steps.step(this, call)
    if (results.every(({ status }) => status === 'OK')) this.hasOtherEffects = true
    return results
  }

  /** A transaction of the request's. Its reads are steps too, since what it writes may depend on them. */
  async part<T>(work: (part: UnitOfWork) => Promise<T>): Promise<T> {
    const part: UnitOfWork = new UnitOfWork(
      (...call) => this.#steps.step(part, call),
      this.layout,
      this.link().rowSizes,
    )
    let value: T
    try {
      value = await work(part).finally(() => part.end())
      if (part.failure) throw explainWriteFailure(part.failure)
    } catch (thrown) {
      this.#steps.undo(part)
      throw thrown
    }
    if (this.#steps.textsOf(part).some(mayWrite)) this.hasOtherEffects = true
    for (const change of part.written) this.written.push(change)
    for (const callback of part.afterCommit) callback()
    return value
  }

  /** Waits for the work under way, and takes no more. */
  async seal(): Promise<void> {
    while (this.#running.size > 0) await Promise.allSettled([...this.#running])
    this.#closed ??= new Promise((resolve) => (this.#onClosed = resolve))
  }

  /** No subscriber hears of `last`. */
  async commit(last: Change): Promise<void> {
    const changes = [...this.written]
    await this.#own.write(last)
    await this.#steps.commit(changes)
    this.#isOver = true
    for (const callback of this.#afterCommit) callback()
    await this.onCommitted(this.written)
  }

  /** Rolls back what has not committed. */
  async close(): Promise<void> {
    await this.seal()
    await this.#steps.cancel()
    this.#isOver = true
    this.#onClosed()
  }
}
