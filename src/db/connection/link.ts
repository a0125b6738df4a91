import { setTimeout as sleep } from 'node:timers/promises'
import { type RpcEngine, ServerError, type Surreal, type SurrealEngine, type Uuid } from 'surrealdb'
import { errors, withUnknownOutcome } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { isList, isObject } from '../../core/helpers/objects.js'
import { LOST_RACE, retryLostRaces } from '../../core/helpers/retry.js'
import type { Cache, Effect } from '../cache/cache.js'
import type { Publisher } from '../changes/feed.js'
import type { Checksums } from '../disk/checksums.js'
import { RowSizes } from './call-size.js'
import type { RowCodec } from './codec.js'
import { findFailure } from './probe.js'
import type { Server } from './server-socket.js'
import { Slots } from './slots.js'
import {
  type Call,
  cutOffIn,
  diskFaultIn,
  HEARD,
  isConflict,
  run,
  type StatementResult,
  unavailable,
  withDeadline,
} from './statements.js'
import { stopNotifications } from './stop-notifications.js'

const isFailure = (value: unknown): value is StatementResult => isObject(value) && value.status === 'ERR'

/** The call has left, so it may have taken effect, or may yet. */
class Unanswered extends Fault {}

class DiskFault extends Unanswered {}

const unanswered = (reason: string, cause?: unknown): Fault =>
  new Unanswered(errors.unavailable({ reason, cause }))

function inTime<T>(answer: Promise<T>, deadlineMs: number, onLate?: () => void): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      onLate?.()
      reject(unanswered(`the database did not answer in ${deadlineMs / 1000} s`))
    }, deadlineMs)
    void answer.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}

export type Engine = SurrealEngine & Pick<RpcEngine, 'send'>

const DEADLINE_MS = 10_000

/** For what grows with the store: building an index, or committing a migration. */
export const LONG_DEADLINE_MS = 3_600_000

// A server allows a connection 64.
const SERVER_TRANSACTIONS = 48
const TRANSACTION_WAIT_MS = 20_000

const ALONE_DEADLINE_MS = 5000
const QUIET_WAIT_MS = 500
const QUIET_POLL_MS = 5

const SIGNED_OUT =
  /(session|token) has expired|IAM error|Not enough permissions|Anonymous access|Specify a namespace/i

export interface CommitGuard {
  /** May hold the commit up, or refuse it. */
  beforeCommit(effect: Effect, bytes: number): Promise<void> | undefined
  afterFault?(effect: Effect, cause: unknown): Promise<void>
}

/** One connection, which ends for good when it is lost: the SDK's own reconnect would send pending writes again. */
export class Link {
  /** Gets the seconds of every round trip. */
  onCall?: (seconds: number) => void
  /** Only once the store is prepared. */
  cache?: Cache
  /** Until it is prepared, nobody hears of its commits. */
  publisher: Publisher = {
    publish: (_changes, commit) => commit([]),
    catchUp: () => Promise.resolve(),
  }
  /** In bytes, where a larger one would stall the engine. */
  largestCommit = Infinity
  guard?: CommitGuard
  /** For a store on this machine's disk. */
  checksums?: Checksums
  /** Of what was found as it opened. */
  warning?: string
  /** Gives the cause. */
  readonly lost: Promise<unknown>
  readonly rowSizes: RowSizes
  readonly transactions: Slots
  #callsOut = 0
  /** Of those, the ones that may rightly take long. */
  readonly #longCalls = new Set<{ deadlineMs: number }>()
  #cause: unknown
  /** The calls that have passed their deadline, and may still take effect. */
  readonly #late = new Set<Promise<unknown>>()
  #closed: Promise<void> | undefined
  #pause: Promise<unknown> | undefined
  #probe: Promise<boolean> | undefined

  constructor(
    private readonly surreal: Surreal,
    private readonly engine: Engine,
    private readonly codec: RowCodec,
    /** For a server. `isUp` asks it over another connection. */
    private readonly server?: Server,
  ) {
    const { isServer } = this
    this.lost = new Promise((resolve) =>
      surreal.subscribe('disconnected', () => resolve(this.#cause ?? server?.whyClosed())),
    )
    this.rowSizes = new RowSizes(isServer)
    this.transactions = new Slots(isServer ? SERVER_TRANSACTIONS : Infinity, TRANSACTION_WAIT_MS)
  }

  get isServer(): boolean {
    return this.server !== undefined
  }

  /** Goes to the engine directly: the SDK's query builder hides which statement failed, and costs more. */
  async send<Answer>(
    method: string,
    params: unknown[] = [],
    txn?: Uuid,
    deadlineMs = DEADLINE_MS,
  ): Promise<Answer> {
    while (this.#pause) await this.#pause
    if (this.#closed) throw unavailable('the database is closed')
    const [began, call] = [performance.now(), { deadlineMs }]
    this.#callsOut += 1
    if (deadlineMs > DEADLINE_MS) this.#longCalls.add(call)
    try {
      const sent = this.engine.send<string, unknown[], Answer>({ method, params, txn })
      const answer = await inTime(sent, deadlineMs, () => {
        const settled: Promise<unknown> = Promise.allSettled([sent]).then(() => this.#late.delete(settled))
        this.#late.add(settled)
        // A transaction that opens after all would hold one of the server's places for good.
        if (method === 'begin') sent.then((id) => this.send('cancel', [id])).catch(() => undefined)
      })
      if (isList(answer) && answer.some(isFailure))
        await this.#refuseIfAway(answer.filter(isFailure).map(({ result }) => String(result)))
      return answer
    } catch (thrown) {
      if (thrown instanceof Fault) throw thrown
      if (thrown instanceof ServerError) await this.#refuseIfAway([thrown.message])
      const isOurOwnFault =
        thrown instanceof ServerError || (this.surreal.status === 'connected' && !this.isServer)
      throw isOurOwnFault ? thrown : unanswered('the database connection is lost', this.#cause ?? thrown)
    } finally {
      this.#callsOut -= 1
      this.#longCalls.delete(call)
      this.onCall?.((performance.now() - began) / 1000)
    }
  }

  readonly callIn =
    (transaction?: Uuid): Call =>
    (text, parameters, deadlineMs) =>
      this.send<StatementResult[]>('query', [text, { [HEARD]: [], ...parameters }], transaction, deadlineMs)

  readonly call = this.callIn()

  /** Every commit that can change an entity's records goes through this, so that the cache and the caller know. */
  async committing<T>(effect: Effect, commit: () => Promise<T>, bytes = 0): Promise<T> {
    await this.guard?.beforeCommit(effect, bytes)
    const end = this.cache?.beforeCommit(effect)
    const lateAlready = [...this.#late]
    try {
      const answer = await commit()
      this.checksums?.noteLog()
      return answer
    } catch (thrown) {
      if (thrown instanceof DiskFault) await this.guard?.afterFault?.(effect, thrown.error.cause)
      throw thrown instanceof Unanswered ? new Fault(withUnknownOutcome(thrown.error)) : thrown
    } finally {
      const late = [...this.#late].filter((call) => !lateAlready.includes(call))
      const settle = async (): Promise<void> => {
        end?.()
        if (effect === 'anything' || late.length > 0) await this.publisher.catchUp(effect !== 'anything')
      }
      if (late.length > 0) void Promise.all(late).then(settle)
      else await settle()
    }
  }

  /** Whether the server still runs this session's queries. If not, the link ends. */
  probe(): Promise<boolean> {
    const longestDeadline = (): number =>
      Math.max(0, ...Array.from(this.#longCalls, ({ deadlineMs }) => deadlineMs))
    return (this.#probe ??= findFailure(this.engine, this.server, longestDeadline).then((failure) => {
      this.#probe = undefined
      if (failure === undefined) return true
      // If the socket has closed, it knows better why.
      if (this.surreal.status === 'connected') this.#cause ??= failure
      this.surreal.close().catch(() => undefined)
      return false
    }))
  }

  /** Runs `work` while no call is out, or gives undefined if no such moment came soon. */
  async alone<T>(work: () => Promise<T>): Promise<T | undefined> {
    const outcome = this.#fallsQuiet().then((isQuiet) =>
      isQuiet ? inTime(work(), ALONE_DEADLINE_MS) : undefined,
    )
    this.#pause = Promise.allSettled([outcome]).then(() => (this.#pause = undefined))
    return outcome
  }

  async #fallsQuiet(): Promise<boolean> {
    const deadline = performance.now() + QUIET_WAIT_MS
    while (this.#callsOut > 0 || this.#probe) {
      if (performance.now() > deadline) return false
      await sleep(QUIET_POLL_MS)
    }
    return true
  }

  async #refuseIfAway(messages: string[]): Promise<void> {
    const cause = diskFaultIn(messages)
    if (cause !== undefined)
      throw new DiskFault(
        errors.unavailable({ reason: "the database's disk has failed", cause: new Error(cause) }),
      )
    if (!this.isServer) return
    const cutOff = cutOffIn(messages)
    if (cutOff !== undefined) throw unanswered('the database gave the call up', cutOff)
    const refusal = messages.find((message) => SIGNED_OUT.test(message))
    if (refusal !== undefined && !(await this.probe()))
      throw unanswered('the database session has ended', refusal)
  }

  async close(): Promise<void> {
    if (this.isServer) {
      await this.surreal.close()
      return
    }
    this.#closed ??= this.#closeOnceAnswered()
    // A slow call puts off the engine's end, but does not hold up the caller.
    if ((await this.#fallsQuiet()) && this.#late.size === 0)
      await Promise.race([this.#closed, sleep(DEADLINE_MS, undefined, { ref: false })])
    await this.checksums?.close()
  }

  /** The embedded engine aborts the process if it is closed before it has taken up a call that was sent. */
  async #closeOnceAnswered(): Promise<void> {
    while (this.#callsOut > 0 || this.#late.size > 0) await sleep(QUIET_POLL_MS)
    await stopNotifications(this.engine, this.codec).catch(() => undefined)
    await this.surreal.close()
  }
}

/** Changes to a table's definition conflict with the writes and the builds that are under way. */
export const runPatiently = (
  link: Link,
  text: string,
  parameters?: Record<string, unknown>,
): Promise<unknown> =>
  retryLostRaces(() =>
    run(withDeadline(link.call, LONG_DEADLINE_MS), text, parameters).catch((thrown: unknown) => {
      if (isConflict(thrown)) return LOST_RACE
      throw thrown
    }),
  )
