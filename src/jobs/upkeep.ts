// What is done for jobs of any name. Each part has a timer only while there are jobs that need it.
import { idBoundary } from '../core/helpers/ids.js'
import { pagesOf, type Store } from '../db/store/store.js'
import { afterCut } from './outcomes.js'
import { asJob, Job, type JobRow, removing, rewrite } from './rows.js'

const DAY_MS = 86_400_000
const KEPT_MS = { done: 7 * DAY_MS, failed: 30 * DAY_MS }

/** Hands back the running jobs for which `isLost` holds. Tells whether any others run. */
export async function recover(
  store: Store,
  isLost: (job: JobRow) => boolean,
  onCut: (job: JobRow) => void,
): Promise<boolean> {
  let hasOthers = false
  const check = async (job: JobRow): Promise<void> => {
    const isCut = (now: JobRow): boolean => now.state === 'running' && isLost(now)
    if (await rewrite(store, job, (now) => (isCut(now) ? afterCut(store, now) : undefined))) onCut(job)
    else hasOthers = true
  }
  for await (const rows of pagesOf(store, Job, { state: 'running' }))
    await Promise.all(rows.map(asJob).map(check))
  return hasOthers
}

export async function prune(store: Store, isStopping: () => boolean): Promise<void> {
  for (const [state, ms] of Object.entries(KEPT_MS)) {
    const before = Date.now() - ms
    for await (const rows of pagesOf(store, Job, { state }, idBoundary(before))) {
      if (isStopping()) return
      const old = rows.map(asJob).filter(({ updatedAt }) => Date.parse(updatedAt) < before)
      if (old.length > 0) await store.write(old.flatMap(removing))
    }
  }
}

/** Runs `work` some time after it is asked for, and again for as long as that gives true or fails. */
export class Chore {
  #timer: NodeJS.Timeout | undefined

  constructor(
    private readonly ms: number,
    private readonly work: () => Promise<boolean>,
    private readonly onFailure: (cause: unknown) => void,
  ) {}

  later(): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined
      void this.now()
    }, this.ms).unref()
  }

  async now(): Promise<void> {
    const isNeeded = await this.work().catch((cause: unknown) => (this.onFailure(cause), true))
    if (isNeeded) this.later()
  }

  cancel(): void {
    clearTimeout(this.#timer)
  }
}
