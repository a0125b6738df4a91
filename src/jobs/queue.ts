// The jobs of one name, as one instance works them off. It reads only when it has heard of a job or one is due.
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { backOff } from '../core/helpers/retry.js'
import { outsideAnySpan } from '../core/request/tracing.js'
import { LAST_ID } from '../db/store/reads.js'
import { type Change, rowsFrom } from '../db/store/store.js'
import { type AttemptParts, type Running, startAttempt } from './attempt.js'
import type { Definition } from './definition.js'
import { leaseEnd } from './lease.js'
import { advance, cutsOf, ending } from './outcomes.js'
import {
  asJob,
  changing,
  firstOfSeries,
  Job,
  jobAfter,
  JobOrder,
  type JobRow,
  queueOf,
  readTurn,
  turnOf,
} from './rows.js'
import { ensureScheduled } from './schedule.js'

const READ_AHEAD = { least: 32, most: 256 }
const CLAIMS_A_COMMIT = 100
const PAUSE_MS = 1000
/** The clock may be set meanwhile. */
const LONGEST_WAIT_MS = 60_000
/** For a job behind others of its series, in case the one that ends them cannot call it. */
const PUT_OFF_MS = 60_000

export interface QueueParts extends AttemptParts {
  isOn: () => boolean
  /** By the id of the attempt. */
  running: Map<string, Running & { job: JobRow }>
  /** Set from before a suspect is claimed until it is among the running, since the queues claim at the same time. */
  isClaimingSuspect?: boolean
  onFailure: (cause: unknown) => void
  /** A job that had to run alone is over. */
  wakeAll: () => void
}

/** It may be what kills the process. Two such never run at once, so that the innocent keep their attempts. */
const isSuspect = (job: JobRow): boolean => cutsOf(job) > 1

export class Queue {
  /** Settles when it has nothing more to start. */
  working: Promise<void> | undefined
  /** No job waits up to this turn, besides `#due`. A read from the very start would pass all that has been deleted. */
  #floor = ''
  #due: JobRow[] = []
  #busy = 0
  #hasMore = false
  #isScheduled = false
  #isClosed = false
  #losses = 0
  #timer: { time: number; handle: NodeJS.Timeout } | undefined

  constructor(
    readonly definition: Definition,
    private readonly parts: QueueParts,
  ) {}

  /** For a job that has begun to wait. */
  hear(job: JobRow): void {
    this.#lowerFloor(turnOf(job).slice(0, -1))
    if (job.runAt.getTime() > Date.now()) this.#wakeAt(job.runAt.getTime())
    else this.#look()
  }

  /** For when any job may be due. */
  wake(): void {
    this.#floor = ''
    this.#look()
  }

  close(): void {
    this.#isClosed = true
    clearTimeout(this.#timer?.handle)
  }

  #lowerFloor(turn: string): void {
    if (turn < this.#floor) this.#floor = turn
  }

  #wakeAt(wanted: number): void {
    const time = Math.min(wanted, Date.now() + LONGEST_WAIT_MS)
    if (this.#isClosed || (this.#timer && this.#timer.time <= time)) return
    clearTimeout(this.#timer?.handle)
    const ring = (): void => {
      this.#timer = undefined
      this.#look()
    }
    this.#timer = { time, handle: setTimeout(ring, time - Date.now()).unref() }
  }

  #look(): void {
    this.#hasMore = true
    this.#work()
  }

  get #hasWork(): boolean {
    const [next] = this.#due
    if (this.#isClosed || !this.parts.isOn() || this.#busy >= this.definition.concurrency) return false
    return next ? !(isSuspect(next) && this.#hasSuspect) : this.#hasMore
  }

  get #hasSuspect(): boolean {
    return (
      this.parts.isClaimingSuspect === true ||
      [...this.parts.running.values()].some(({ job }) => isSuspect(job))
    )
  }

  #work(): void {
    if (this.working || !this.#hasWork) return
    const steps = async (): Promise<void> => {
      while (this.#hasWork) await (this.#due.length > 0 ? this.#claimNext() : this.#read())
    }
    const done = (): void => {
      this.working = undefined
      this.#work()
    }
    this.working = outsideAnySpan(steps).then(done, (cause: unknown) => {
      ;[this.#floor, this.#due, this.#hasMore, this.working] = ['', [], false, undefined]
      this.#wakeAt(Date.now() + PAUSE_MS)
      this.parts.onFailure(cause)
    })
  }

  async #read(): Promise<void> {
    const [{ store }, { name, schedule, concurrency }] = [this.parts, this.definition]
    if (schedule && !this.#isScheduled && !this.definition.isScheduledByHand)
      await ensureScheduled(store, name, schedule)
    this.#isScheduled = true
    const limit = Math.min(Math.max(4 * concurrency, READ_AHEAD.least), READ_AHEAD.most)
    const after = this.#floor
    // What it hears of during the read lowers this again.
    ;[this.#floor, this.#hasMore] = [LAST_ID, false]
    const rows = await rowsFrom(store, JobOrder, { prefix: queueOf(name), after, limit, only: [] })
    const [turns, now] = [rows.map(({ id }) => readTurn(id)), Date.now()]
    const ids = turns.filter(({ time }) => time <= now).map(({ id }) => id)
    const later = turns[ids.length]
    this.#lowerFloor(rows[ids.length - 1]?.id ?? after)
    if (later) this.#wakeAt(later.time)
    this.#hasMore ||= ids.length === limit
    this.#due = (await store.getEach(Job, ids))
      .flatMap((row) => (row ? [asJob(row)] : []))
      .filter(({ state, runAt }) => state === 'waiting' && runAt.getTime() <= now)
  }

  async #changesFor(job: JobRow): Promise<Change[]> {
    const { definition, parts } = this
    if (cutsOf(job) > 0 && job.attempts >= definition.attempts)
      return ending(job, definition, { state: 'failed' })
    const first = job.series === null ? undefined : await firstOfSeries(parts.store, job.series)
    if (first && first.id !== job.id)
      return changing(job, { runAt: new Date(Math.max(Date.now(), first.runAt.getTime()) + PUT_OFF_MS) })
    return changing(job, {
      ...{ state: 'running', attempts: job.attempts + 1, lease: randomUUID(), leaseEnd: leaseEnd() },
      heldKey: job.schedule === null ? null : job.heldKey,
    })
  }

  async #claimNext(): Promise<void> {
    const free = Math.min(this.definition.concurrency - this.#busy, CLAIMS_A_COMMIT)
    const suspect = this.#due.findIndex(isSuspect)
    const taken = this.#due.splice(0, suspect < 0 ? free : Math.min(free, Math.max(suspect, 1)))
    if (suspect !== 0) return this.#claim(taken)
    this.parts.isClaimingSuspect = true
    await this.#claim(taken).finally(() => {
      this.parts.isClaimingSuspect = false
      this.parts.wakeAll()
    })
  }

  /** All in one commit, so that a race with another instance is lost once. */
  async #claim(taken: JobRow[]): Promise<void> {
    const { store } = this.parts
    const claims = await Promise.all(taken.map((job) => this.#changesFor(job)))
    if (!(await store.write(claims.flat()))) {
      for (const job of [...taken, ...this.#due.splice(0)]) this.#lowerFloor(turnOf(job).slice(0, -1))
      this.#hasMore = true
      return sleep(backOff((this.#losses += 1)))
    }
    this.#losses = 0
    const jobs = claims.map(jobAfter)
    for (const job of jobs) if (job.state === 'running') this.#start(job)
    // The job before it may have ended meanwhile.
    const others = new Set(jobs.filter(({ state }) => state !== 'running').map(({ series }) => series))
    await Promise.all([...others].map((series) => advance(store, series)))
  }

  #start(job: JobRow): void {
    const { running, wakeAll } = this.parts
    const id = job.lease ?? ''
    this.#busy += 1
    const attempt = startAttempt(this.parts, this.definition, job, () => {
      this.#busy -= 1
      this.#work()
    })
    const ended = attempt.ended.finally(() => {
      running.delete(id)
      if (isSuspect(job)) wakeAll()
    })
    running.set(id, { ...attempt, ended, job })
  }
}
