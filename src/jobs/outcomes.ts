// What becomes of a job after an attempt.
import type { Change, Store } from '../db/store/store.js'
import { type Definition, OWN_JOBS } from './definition.js'
import { type Attempt, changing, firstOfSeries, holderOf, type JobRow, rewrite } from './rows.js'
import { successorOf } from './schedule.js'

const ATTEMPTS_KEPT = 20
const LONGEST_DELAY_SECONDS = 8 * 3600

const CUT_OFF = 'The attempt was cut off, as its process ended or lost its lease'

const RELEASED = { lease: null, leaseEnd: null }

const logged = (job: JobRow, attempt: Attempt): Attempt[] => [...job.log, attempt].slice(-ATTEMPTS_KEPT)

/** How many of its latest attempts in a row have ended with their process. */
export const cutsOf = ({ log, attempts }: JobRow): number =>
  Math.min(attempts, log.length - 1 - log.findLastIndex(({ durationMs }) => durationMs !== null))

/** It takes its key back, unless another job has been added under that meanwhile. */
export async function waitingAgain(store: Store, job: JobRow, values: Partial<JobRow>): Promise<Change[]> {
  const { key, heldKey } = job
  const isFree = key !== null && heldKey === null && !(await holderOf(store, key))
  return changing(job, { ...RELEASED, state: 'waiting', ...(isFree && { heldKey: key }), ...values })
}

export const ending = (job: JobRow, { schedule }: Definition, values: Partial<JobRow>): Change[] => [
  ...changing(job, { ...RELEASED, heldKey: null, ...values }),
  ...successorOf(job, schedule),
]

/** Nothing if it has no attempt left, or if its schedule comes round first. */
function retryTime(job: JobRow, { attempts, retryDelay, schedule }: Definition): Date | undefined {
  const seconds = Math.min(retryDelay * 2 ** (job.attempts - 1), Math.max(retryDelay, LONGEST_DELAY_SECONDS))
  const time = Date.now() + seconds * 1000
  const next = job.schedule === null ? null : schedule?.nextAfter(Date.now())
  return job.attempts < attempts && time < (next?.getTime() ?? Infinity) ? new Date(time) : undefined
}

export function afterAttempt(
  store: Store,
  job: JobRow,
  definition: Definition,
  attempt: Attempt,
): Change[] | Promise<Change[]> {
  const log = logged(job, attempt)
  if (attempt.error === null)
    return ending(job, definition, {
      state: 'done',
      log,
      ...(job.name.startsWith(OWN_JOBS) && { input: '[]' }),
    })
  const runAt = retryTime(job, definition)
  return runAt ? waitingAgain(store, job, { log, runAt }) : ending(job, definition, { state: 'failed', log })
}

/** It is due at once. Whoever knows its definition sees whether it has an attempt left. */
export function afterCut(store: Store, job: JobRow): Promise<Change[]> {
  const attempt = { attempt: job.attempts, requestId: job.lease ?? '', at: new Date(job.updatedAt) }
  const log = logged(job, { ...attempt, durationMs: null, error: CUT_OFF, status: null })
  return waitingAgain(store, job, { log })
}

/** The first job of a series may have been put off for those before it. */
export async function advance(store: Store, series: string | null): Promise<void> {
  const first = series === null ? undefined : await firstOfSeries(store, series)
  const isPutOff = ({ state, attempts, runAt }: JobRow): boolean =>
    state === 'waiting' && attempts === 0 && runAt.getTime() > Date.now()
  if (first)
    await rewrite(store, first, (job) => (isPutOff(job) ? changing(job, { runAt: new Date() }) : undefined))
}
