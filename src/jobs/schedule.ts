// A schedule is one job at a time. It holds the schedule's key until it is over, and that commit adds the next.
import { createRequire } from 'node:module'
import { errors } from '../core/errors/errors.js'
import { fromThrown } from '../core/errors/results.js'
import { rootMessage, StartError } from '../core/errors/start-error.js'
import type { Change, Store } from '../db/store/store.js'
import { adding, changing, holderOf, isOver, type JobRow, rewrite } from './rows.js'

export interface Schedule {
  /** Tells one schedule from another. */
  text: string
  nextAfter: (time: number) => Date | null
}

export function readSchedule(place: string, cron: string, timezone = 'UTC'): Schedule {
  // Loaded at its first use, which cannot wait. `require` gives no types.
  const { Cron } = createRequire(import.meta.url)('croner') as typeof import('croner')
  try {
    const pattern = new Cron(cron, { timezone })
    if (pattern.getOnce()) throw new Error('this is a date. For one run, give enqueue a runAt')
    if (!pattern.nextRun()) throw new Error('no day has this time')
    return { text: `${cron} ${timezone}`, nextAfter: (time) => pattern.nextRun(new Date(time)) }
  } catch (cause) {
    throw new StartError(`${place}: ${rootMessage(cause).replace(/\.$/, '')}.`)
  }
}

export const every = (ms: number, text: string): Schedule => ({
  text,
  nextAfter: (time) => new Date((Math.floor(time / ms) + 1) * ms),
})

/** No key of a program's is without its hash. */
const keyOf = (name: string): string => name

function nextRun(name: string, schedule: Schedule, after: number): Change[] {
  const runAt = schedule.nextAfter(after)
  return runAt ? adding({ name, runAt, key: keyOf(name), schedule: schedule.text }) : []
}

/** The times that have passed meanwhile are left out. */
export const successorOf = (job: JobRow, schedule?: Schedule): Change[] =>
  schedule && job.schedule !== null && !isOver(job)
    ? nextRun(job.name, schedule, Math.max(Date.now(), job.runAt.getTime()))
    : []

/** Adds the first job of a schedule, or moves the one of an earlier schedule. Another instance may come first. */
export async function ensureScheduled(store: Store, name: string, schedule: Schedule): Promise<void> {
  const holder = await holderOf(store, keyOf(name))
  if (!holder) {
    const isAdded = await store.write(nextRun(name, schedule, Date.now())).catch((thrown: unknown) => {
      if (fromThrown(thrown).code !== errors.conflict.code) throw thrown
      return false
    })
    return isAdded ? undefined : ensureScheduled(store, name, schedule)
  }
  const runAt = schedule.nextAfter(Date.now()) ?? holder.runAt
  await rewrite(store, holder, (job) =>
    job.state === 'waiting' && job.schedule !== schedule.text
      ? changing(job, { schedule: schedule.text, runAt })
      : undefined,
  )
}
