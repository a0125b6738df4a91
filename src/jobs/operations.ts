// What admins can see of jobs, and do to them.
import type { FastifyInstance } from 'fastify'
import { ok } from 'neverthrow'
import { z } from 'zod'
import { idSchema } from '../core/definition/shape.js'
import { describe } from '../core/errors/describe-error.js'
import { errors } from '../core/errors/errors.js'
import { Fault, orThrow } from '../core/errors/results.js'
import { isId } from '../core/helpers/ids.js'
import type { Ctx } from '../core/request/ctx.js'
import { DUET } from '../core/request/keys.js'
import type { Change } from '../db/store/store.js'
import { addBuiltIn, builtIn, linkNext, PAGING } from '../operations/built-in.js'
import { inputOf } from './attempt.js'
import { OWN_JOBS } from './definition.js'
import { writeJob } from './enqueue.js'
import { advance, waitingAgain } from './outcomes.js'
import { attemptSchema, changing, getJob, Job, type JobRow, jobState, removing } from './rows.js'
import { successorOf } from './schedule.js'
import type { Worker } from './worker.js'

const jobSchema = z.object({
  id: idSchema(),
  name: z.string(),
  state: jobState,
  attempts: z.int().describe('How many have begun.'),
  runAt: z.date().describe('When it is due, or was.'),
  error: z.string().nullable().describe('Of its last attempt.'),
  label: z.string().nullable().describe("A webhook's event, or a schedule."),
  createdAt: z.iso.datetime(),
  requestId: z.string().nullable().describe('Of the request that added it.'),
})

const detailsSchema = jobSchema.extend({
  input: z.json().describe("Redacted as in the log. Null for Duet's own jobs."),
  log: z.array(attemptSchema.omit({ status: true })).describe('Its latest attempts, newest first.'),
})

export function shown(job: JobRow): z.output<typeof jobSchema> {
  const { id, name, state, attempts, runAt, log, label, schedule, createdAt, requestId } = job
  const error = log.at(-1)?.error ?? null
  return { id, name, state, attempts, runAt, error, label: label ?? schedule, createdAt, requestId }
}

export function addJobOperations(app: FastifyInstance, worker: Worker): void {
  const { registry } = app[DUET]
  const common = { access: 'admin' as const, tags: ['Jobs'] }
  const one = { ...common, input: { id: idSchema() }, returns: jobSchema }

  async function existing(ctx: Ctx, id: string): Promise<JobRow> {
    const job = isId(id) ? await getJob(registry.storeFor(ctx), id) : undefined
    if (job) return job
    throw new Fault(errors.notFound({ entity: 'Job', why: 'there is no such job, or it has been pruned' }))
  }

  const change = (
    ctx: Ctx,
    id: string,
    states: JobRow['state'][],
    changesFor: (job: JobRow) => Change[] | Promise<Change[]>,
  ): Promise<JobRow> =>
    writeJob(registry, ctx, id, async () => {
      const job = await existing(ctx, id)
      if (states.includes(job.state)) return changesFor(job)
      throw new Fault(errors.conflict({ reason: `The job is ${job.state}`, entity: 'Job', id }))
    })

  addBuiltIn(app, [
    builtIn({
      ...common,
      name: 'systemJobs',
      operationId: 'listSystemJobs',
      method: 'GET',
      url: '/api/system/jobs',
      summary: 'List jobs, newest first. For admins',
      input: {
        state: jobState.optional().describe('Only those in this state.'),
        name: z.string().max(200).optional().describe('Only those of this name.'),
        ...PAGING,
      },
      returns: z.array(jobSchema),
      records: 200,
      async run(ctx, { state, name, limit, after }, call) {
        const query = { filter: { state, name }, limit, after }
        const { items, next } = orThrow(await registry.service(Job).list(ctx.asSystem(), query))
        linkNext(call, next)
        return ok(items.map(shown))
      },
    }),
    builtIn({
      ...one,
      name: 'systemJob',
      operationId: 'getSystemJob',
      method: 'GET',
      url: '/api/system/jobs/:id',
      summary: 'Get a job with its input and its attempts. For admins',
      returns: detailsSchema,
      errors: [errors.notFound],
      async run(ctx, { id }) {
        const job = await existing(ctx, id)
        const input = job.name.startsWith(OWN_JOBS)
          ? null
          : z
              .json()
              .catch(null)
              .parse(describe(inputOf(job)))
        return ok({ ...shown(job), input, log: job.log.toReversed() })
      },
    }),
    builtIn({
      ...one,
      name: 'retrySystemJob',
      method: 'POST',
      url: '/api/system/jobs/:id/retry',
      summary: 'Run a waiting job now, or give a failed one all its attempts again. For admins',
      errors: [errors.notFound, errors.conflict],
      async run(ctx, { id }) {
        const runAt = new Date()
        const retried = await change(ctx, id, ['waiting', 'failed'], (job) => {
          if (job.state === 'waiting') return changing(job, { runAt })
          // A schedule has gone on without it.
          const alone = job.schedule === null ? {} : { schedule: null, key: null }
          return waitingAgain(registry.storeFor(ctx), { ...job, ...alone }, { ...alone, runAt, attempts: 0 })
        })
        return ok(shown(retried))
      },
    }),
    builtIn({
      ...one,
      name: 'deleteSystemJob',
      method: 'DELETE',
      url: '/api/system/jobs/:id',
      summary: 'Delete a job that is not running. A schedule goes on with its next time. For admins',
      errors: [errors.notFound, errors.conflict],
      async run(ctx, { id }) {
        const gone = await change(ctx, id, ['waiting', 'done', 'failed'], (job) => [
          ...removing(job),
          ...successorOf(job, worker.definitionOf(job.name)?.schedule),
        ])
        await advance(registry.storeFor(ctx), gone.series)
        return ok(shown(gone))
      },
    }),
  ])
}
