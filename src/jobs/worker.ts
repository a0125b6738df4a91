import { StartError } from '../core/errors/start-error.js'
import { systemCtx } from '../core/request/request-record.js'
import { outsideAnySpan } from '../core/request/tracing.js'
import type { Heard } from '../db/changes/notices.js'
import type { Database } from '../db/database.js'
import { pagesOf, type Store } from '../db/store/store.js'
import type { Definition } from './definition.js'
import { Queue, type QueueParts } from './queue.js'
import { asJob, changing, Job, type JobRow, rewrite } from './rows.js'
import { Chore, prune, recover } from './upkeep.js'

const RECOVER_MS = 2000
const PRUNE_MS = 3_600_000

export interface WorkerEvents extends Pick<QueueParts, 'writeLine' | 'onFailure'> {
  onCut: (job: JobRow) => void
}

/** Runs this instance's jobs. It learns of them from the change feed, so it makes no calls while there are none. */
export class Worker {
  /** False until a job has been seen. */
  hasJobs = false
  #state: 'new' | 'on' | 'paused' | 'stopping' = 'new'
  readonly #queues = new Map<string, Queue>()
  readonly #parts: QueueParts
  readonly #recovery: Chore
  readonly #pruning: Chore

  constructor(
    private readonly db: Database,
    /** Whether it runs jobs by itself. */
    private readonly isEnabled: boolean,
    { onCut, ...events }: WorkerEvents,
  ) {
    const isStopping = (): boolean => this.#state === 'stopping'
    const running: QueueParts['running'] = new Map()
    const onFailure = (cause: unknown): void => (isStopping() ? undefined : events.onFailure(cause))
    const store = db.storeFor(systemCtx())
    this.#parts = {
      ...{ ...events, onFailure, store, running, isStopping },
      isOn: () => this.#state === 'on',
      wakeAll: () => this.#wake(),
    }
    // An embedded store has no other process, so what runs there at a start has died with the last.
    const isLost = ({ lease, leaseEnd }: JobRow): boolean =>
      !running.has(lease ?? '') && ((this.#state === 'new' && !db.peers) || Number(leaseEnd) < Date.now())
    const chore = (ms: number, work: () => Promise<boolean>): Chore =>
      new Chore(ms, async () => !isStopping() && outsideAnySpan(work), onFailure)
    this.#recovery = chore(RECOVER_MS, () => recover(store, isLost, onCut))
    this.#pruning = chore(PRUNE_MS, async () => (await prune(store, isStopping), this.#findsJobs()))
  }

  get store(): Store {
    return this.#parts.store
  }

  definitionOf(name: string): Definition | undefined {
    return this.#queues.get(name)?.definition
  }

  serve(definition: Definition): void {
    const { name } = definition
    if (this.#queues.has(name)) throw new StartError(`job(${name}): another job has this name.`)
    const queue = new Queue(definition, this.#parts)
    this.#queues.set(name, queue)
    queue.wake()
  }

  /** Its jobs wait from now on. */
  drop(name: string): void {
    this.#queues.get(name)?.close()
    this.#queues.delete(name)
  }

  async start(): Promise<void> {
    const onGap = (): void => {
      this.#wake()
      if (this.isEnabled) this.#recovery.later()
    }
    await this.db.feed.watch({ table: Job.model.table, hear: (heard) => this.#hear(heard), onGap })
    this.hasJobs ||= await this.#findsJobs()
    if (this.hasJobs && this.isEnabled) {
      await this.#recovery.now()
      void this.#pruning.now()
    }
    this.#state = this.isEnabled ? 'on' : 'paused'
    for (const queue of this.#queues.values())
      if (this.hasJobs || (queue.definition.schedule && !queue.definition.isScheduledByHand)) queue.wake()
  }

  /** Lets the running jobs finish for that long, and hands back the rest. */
  async stop(graceMs: number): Promise<void> {
    this.#state = 'stopping'
    for (const part of this.#queues.values()) part.close()
    for (const chore of [this.#recovery, this.#pruning]) chore.cancel()
    const within = (ms: number): Promise<void> =>
      new Promise((resolve) => {
        const timer = setTimeout(resolve, Math.max(ms, 0))
        void this.#settled().then(() => {
          clearTimeout(timer)
          resolve()
        })
      })
    await within(graceMs)
    for (const { handBack } of this.#parts.running.values()) handBack()
    await within(1000)
  }

  /** Resolves when no job whose name starts so is due or running here. */
  async idle(start = ''): Promise<void> {
    // On a server, the news of a job comes after its commit.
    do this.#wake(start)
    while (await this.#settled(start))
  }

  /** Gives each job that waits one attempt now. Those that become due meanwhile run too. */
  async runAll(): Promise<void> {
    const begun = new Set(Array.from(this.#parts.running.values(), ({ job }) => job.id))
    const hurry = (job: JobRow): Promise<unknown> =>
      rewrite(this.store, job, (now) =>
        now.state === 'waiting' && now.runAt > began && !begun.has(now.id) && new Date(now.updatedAt) <= began
          ? changing(now, { runAt: began })
          : undefined,
      )
    const began = new Date()
    this.#state = 'paused'
    for await (const rows of pagesOf(this.store, Job, { state: 'waiting' }))
      await Promise.all(
        rows.flatMap((row) => (this.#queues.has(String(row.name)) ? [hurry(asJob(row))] : [])),
      )
    this.#state = 'on'
    await this.idle()
    if (!this.isEnabled) this.#state = 'paused'
  }

  async #findsJobs(): Promise<boolean> {
    return (await this.store.page(Job, { where: {}, limit: 1, only: [] })).length > 0
  }

  #hear(heard: Heard[]): void {
    this.hasJobs = true
    if (!this.isEnabled || this.#state === 'stopping') return
    this.#pruning.later()
    for (const { notice } of heard) {
      const { state, name } = notice.row
      if (notice.action === 'deleted') continue
      if (state === 'waiting') this.#queues.get(String(name))?.hear(asJob(notice.row))
      if (state === 'running') this.#recovery.later()
    }
  }

  #wake(start = ''): void {
    for (const [name, queue] of this.#queues) if (name.startsWith(start)) queue.wake()
  }

  /** Tells whether it has waited for an attempt. */
  async #settled(start = ''): Promise<boolean> {
    for (let hasWaited = false; ;) {
      const attempts = [...this.#parts.running.values()].filter(({ job }) => job.name.startsWith(start))
      const working = [...this.#queues].flatMap(([name, queue]) =>
        name.startsWith(start) && queue.working ? [queue.working] : [],
      )
      if (attempts.length + working.length === 0) return hasWaited
      hasWaited ||= attempts.length > 0
      await Promise.all([...working, ...attempts.map(({ ended }) => ended)])
    }
  }
}
