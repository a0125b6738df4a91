import fp from 'fastify-plugin'
import type { z } from 'zod'
import { describe } from '../core/errors/describe-error.js'
import { DUET } from '../core/request/keys.js'
import {
  defineJob,
  type Definition,
  type EnqueueOptions,
  type JobHandle,
  type JobSpec,
} from './definition.js'
import { enqueue } from './enqueue.js'
import { addJobMetrics } from './metrics.js'
import { addJobOperations, shown } from './operations.js'
import { asJob, Job, JobOrder } from './rows.js'
import { Worker } from './worker.js'

const GRACE_MS = 5000

declare module 'fastify' {
  interface FastifyInstance {
    /** Defines work that is stored, runs after its request, and is tried again if it fails. */
    job<Input extends z.ZodType = z.ZodUndefined>(spec: JobSpec<Input>): JobHandle<z.input<Input>>
  }
}

/** @internal */
declare module '../core/request/keys.js' {
  interface Internals {
    jobs: { worker: Worker; add: (definition: Definition) => JobHandle<unknown> }
  }
}

export const jobsPlugin = fp(
  (app, _options, done) => {
    const { database, draining, late, lineDetails, metrics, registry, requestLog, settings } = app[DUET]
    registry.add(Job)
    registry.add(JobOrder)
    const worker = new Worker(database, settings.jobs, {
      writeLine(record, { name, id, attempts: attempt, requestId }) {
        attempts.inc({ name, outcome: record.errors.length > 0 ? 'failed' : 'done' })
        requestLog.writeJob(record, { job: name, job_id: id, attempt, parent_req_id: requestId ?? undefined })
      },
      onCut: ({ name, id, attempts: attempt, requestId }) =>
        app.log.error(
          { job: name, job_id: id, attempt, parent_req_id: requestId ?? undefined },
          'job was cut off',
        ),
      onFailure: (cause) => app.log.warn({ cause: describe(cause) }, 'jobs could not be read or claimed'),
    })
    const attempts = addJobMetrics(metrics.registry, worker)

    function add(definition: Definition): JobHandle<unknown> {
      worker.serve(definition)
      return {
        enqueue: (ctx, input?: unknown, options?: EnqueueOptions) =>
          enqueue(registry, definition, ctx, input, options),
      }
    }
    app[DUET].jobs = { worker, add }
    app.decorate('job', (spec: JobSpec<z.ZodType>) => add(defineJob(spec)))
    addJobOperations(app, worker)
    lineDetails.push(async (ctx, written) => {
      const ids = [...new Set(written[Job.name]?.map(([id]) => id))]
      const rows = await database.storeFor(ctx).getEach(Job, ids)
      return { jobs: rows.flatMap((row) => (row ? [shown(asJob(row))] : [])) }
    })

    // In a scope that comes last, since a job may need what the program's own hooks prepare.
    const afterAllHooks = (): void =>
      void app.register((last, _none, next) => {
        last.addHook('onReady', async () => (database.isUp ? worker.start() : undefined))
        next()
      })
    late.run('builtIn', afterAllHooks)
    app.addHook('preClose', () => worker.stop(Math.min(GRACE_MS, draining.deadline - performance.now())))
    done()
  },
  { name: 'duet-jobs', dependencies: ['duet-db', 'duet-metrics', 'duet-operations'] },
)
