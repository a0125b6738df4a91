// How jobs are stored. docs/storage.md has the layout.
import { z } from 'zod'
import { defineEntity } from '../core/definition/define-entity.js'
import type { Row } from '../core/definition/entity.js'
import { inOwnTable } from '../core/definition/own-table.js'
import type { RecordOf } from '../core/definition/service.js'
import { ID_LENGTH } from '../core/helpers/ids.js'
import { LOST_RACE, retryLostRaces } from '../core/helpers/retry.js'
import { complement } from '../core/kinds/number.js'
import {
  type Change,
  creation,
  deletion,
  firstVersion,
  rowsFrom,
  type Store,
  update,
} from '../db/store/store.js'

export const jobState = z.enum(['waiting', 'running', 'done', 'failed'])

export const attemptSchema = z.object({
  attempt: z.int(),
  requestId: z.string().describe("The id of the attempt's log line."),
  at: z.date(),
  durationMs: z.number().nullable().describe('Null if it was cut off.'),
  error: z.string().nullable(),
  /** What a webhook's receiver answered. */
  status: z.int().nullable(),
})

export type Attempt = z.output<typeof attemptSchema>

const textOrNull = z.string().nullable()

export const Job = inOwnTable(
  '_job',
  defineEntity({
    name: 'Job',
    fields: {
      name: z.string(),
      state: jobState,
      input: z.string(),
      runAt: z.date(),
      attempts: z.int(),
      log: z.array(attemptSchema),
      key: textOrNull,
      /** The key, for as long as it keeps a second job out. */
      heldKey: textOrNull,
      schedule: textOrNull,
      /** Of the jobs in one series, only the one with the lowest `place` runs. */
      series: textOrNull,
      place: z.number(),
      /** The id of the attempt that holds it. */
      lease: textOrNull,
      leaseEnd: z.date().nullable(),
      label: textOrNull,
      requestId: textOrNull,
      traceparent: textOrNull,
    },
    filters: ['state', 'name'],
    unique: ['heldKey'],
  }),
)

export type JobRow = RecordOf<typeof Job>

/** The engine's indexes have no ranges of time. So these rows' ids sort as the jobs are to run, and end in a job's id. */
export const JobOrder = inOwnTable(
  '_job_order',
  defineEntity({ name: 'JobOrder', fields: { unused: z.boolean().optional() } }),
  { isUnheard: true },
)

export const asJob = (row: Row): JobRow => Job.schema.parse(row)

export async function getJob(store: Store, id: string): Promise<JobRow | undefined> {
  const row = await store.get(Job, id)
  return row && asJob(row)
}

const DIGITS = 12

const sortable = (number: number): string =>
  Math.min(Math.max(number, 0), 16 ** DIGITS - 1)
    .toString(16)
    .padStart(DIGITS, '0')

export const QUEUES = 'q '

export const queueOf = (name: string): string => `${QUEUES}${name} `

/** Ids count down, and jobs of one millisecond are to run in their order. */
export const turnOf = ({ id, name, runAt }: JobRow): string =>
  queueOf(name) + sortable(runAt.getTime()) + complement(id.slice(0, 16)) + id

export function readTurn(turn: string): { name: string; time: number; id: string } {
  const [, name = '', rest = ''] = turn.split(' ')
  return { name, time: parseInt(rest.slice(0, DIGITS), 16), id: rest.slice(-ID_LENGTH) }
}

export const isOver = ({ state }: JobRow): boolean => state === 'done' || state === 'failed'

const orderOf = (job: JobRow | null): string[] => [
  ...(job?.state === 'waiting' ? [turnOf(job)] : []),
  ...(job?.series && !isOver(job) ? [`s ${job.series} ${sortable(job.place)}${job.id}`] : []),
]

export async function firstOfSeries(store: Store, series: string): Promise<JobRow | undefined> {
  const [first] = await rowsFrom(store, JobOrder, { prefix: `s ${series} `, limit: 1, only: [] })
  return first && getJob(store, first.id.slice(-ID_LENGTH))
}

function withOrder(change: Change): Change[] {
  const [before = [], after = []] = [change.before, change.after].map((row) => orderOf(row && asJob(row)))
  return [
    change,
    ...before.filter((id) => !after.includes(id)).map((id) => deletion(JobOrder, firstVersion({ id }))),
    ...after.filter((id) => !before.includes(id)).map((id) => creation(JobOrder, firstVersion({ id }))),
  ]
}

export type NewJob = Pick<JobRow, 'name'> & Partial<JobRow>

/** The job's own change comes first. */
export const adding = (job: NewJob): Change[] =>
  withOrder(
    creation(
      Job,
      firstVersion({
        ...{ state: 'waiting', input: '[]', runAt: new Date(), attempts: 0, log: [], place: 0 },
        ...{ key: null, heldKey: job.key ?? null, schedule: null, series: null, lease: null, leaseEnd: null },
        ...{ label: null, requestId: null, traceparent: null },
        ...job,
      }),
    ),
  )

export const changing = (job: JobRow, values: Partial<JobRow>): Change[] =>
  withOrder(update(Job, job, values))

export const removing = (job: JobRow): Change[] => withOrder(deletion(Job, job))

export const jobAfter = ([change]: readonly Change[]): JobRow =>
  Job.schema.parse(change?.after ?? change?.before)

/** Writes what `changesFor` gives for the job, and reads it again if another writer came first. */
export function rewrite(
  store: Store,
  known: JobRow,
  changesFor: (job: JobRow) => Change[] | undefined | Promise<Change[] | undefined>,
): Promise<JobRow | undefined> {
  let job: JobRow | undefined = known
  return retryLostRaces(async () => {
    const changes = job && (await changesFor(job))
    if (!changes) return undefined
    if (await store.write(changes)) return jobAfter(changes)
    job = await getJob(store, known.id)
    return LOST_RACE
  })
}

export async function holderOf(store: Store, heldKey: string): Promise<JobRow | undefined> {
  const [row] = await store.page(Job, { where: { heldKey }, limit: 1 })
  return row && asJob(row)
}
