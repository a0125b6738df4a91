import { z } from 'zod'
import { idSchema } from '../core/definition/shape.js'
import type { Store } from '../db/store/store.js'
import { asJob, attemptSchema, firstOfSeries, Job, jobState } from '../jobs/rows.js'
import { jobNameOf } from './webhook.js'

export const deliverySchema = attemptSchema.extend({
  id: idSchema().describe("The delivery's job, and its header webhook-id."),
  type: z.string(),
  state: jobState.describe('Of the delivery.'),
  status: z.int().nullable().describe("The receiver's, if it has answered."),
})

const isWithheld = ({ status, error }: z.output<typeof attemptSchema>): boolean =>
  status === null && error === null

/** Those of the newest deliveries in each state. An event that its reader could never see has none. */
export async function latestAttempts(
  store: Store,
  webhookId: string,
  limit: number,
): Promise<z.output<typeof deliverySchema>[]> {
  const pages = await Promise.all(
    jobState.options.map((state) => store.page(Job, { where: { name: jobNameOf(webhookId), state }, limit })),
  )
  const newest = pages.flat().map(asJob)
  // The newest may all wait behind an older one that keeps failing.
  const held = new Set(newest.flatMap(({ series, attempts }) => (series && attempts === 0 ? [series] : [])))
  const firsts = await Promise.all([...held].map((series) => firstOfSeries(store, series)))
  const jobs = new Map([...newest, ...firsts].flatMap((job) => (job ? [[job.id, job] as const] : [])))
  return [...jobs.values()]
    .flatMap(({ id, label, state, log }) => log.map((each) => ({ ...each, id, state, type: label ?? '' })))
    .filter((each) => each.attempt > 1 || !isWithheld(each))
    .map((each) =>
      isWithheld(each) ? { ...each, error: 'Not sent: its user may not read the record' } : each,
    )
    .sort((left, right) => Number(right.at) - Number(left.at) || right.attempt - left.attempt)
    .slice(0, limit)
}
