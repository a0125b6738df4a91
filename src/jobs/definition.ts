import type { Result, ResultAsync } from 'neverthrow'
import { z } from 'zod'
import { shapeOf } from '../core/definition/read-schema.js'
import type { Shape } from '../core/definition/shape.js'
import type { AppError } from '../core/errors/define-error.js'
import { StartError } from '../core/errors/start-error.js'
import { isObject } from '../core/helpers/objects.js'
import { aFunction, checkOptions, options } from '../core/helpers/options.js'
import { isTimeZone } from '../core/lists/days.js'
import type { Ctx } from '../core/request/ctx.js'
import { readSchedule, type Schedule } from './schedule.js'

export interface JobCall {
  /** The same in each attempt, so it serves as an idempotency key. */
  id: string
  /** From 1. */
  attempt: number
  /** Fires at the timeout, at a stop, and when the lease is lost. */
  signal: AbortSignal
}

// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a function without a return statement
type Ending = void | Result<unknown, AppError>

export interface JobSpec<Input extends z.ZodType = z.ZodUndefined> {
  name: string
  input?: Input
  /** How often it is tried in all. 5 by default. */
  attempts?: number
  /** Seconds before the second attempt, 10 by default. It doubles for each further one, up to eight hours. */
  retryDelay?: number
  /** Seconds for one attempt. 300 by default. */
  timeout?: number
  /** How many run at once on each instance. 10 by default. */
  concurrency?: number
  /** Five fields, or six with the seconds first. */
  cron?: string
  /** Of `cron`. UTC by default. */
  timeZone?: string
  /** `ctx` is free of access rules. An `Err` or a throw fails the attempt. */
  run(
    ctx: Ctx,
    input: z.output<Input>,
    call: JobCall,
  ): Ending | ResultAsync<unknown, AppError> | Promise<Ending>
}

export interface EnqueueOptions {
  /** Not before this time. */
  runAt?: Date
  /** While a job of this name and key waits, no second one is added, and the answer has that job's id. */
  key?: string
}

export interface JobHandle<Input> {
  /** With a transaction's or a listener's `ctx`, the job commits with it. */
  enqueue(
    ctx: Ctx,
    ...rest: undefined extends Input
      ? [input?: Input, options?: EnqueueOptions]
      : [input: Input, options?: EnqueueOptions]
  ): ResultAsync<{ id: string }, AppError>
}

/** What Duet's own jobs learn and tell besides. */
export interface OwnCall extends JobCall {
  parentId: string | null
  createdAt: string
  /** Kept with the attempt. */
  status?: number
}

export interface Definition {
  name: string
  input?: Shape
  attempts: number
  retryDelay: number
  timeout: number
  concurrency: number
  schedule?: Schedule
  /** Its first job is added when there is work for it, and not at the start. */
  isScheduledByHand?: boolean
  run(ctx: Ctx, input: unknown, call: OwnCall): unknown
  /** After a failed attempt, also one that has passed its timeout. */
  onFailure?(ctx: Ctx, call: OwnCall): Promise<void>
}

/** Starts the names of Duet's own jobs. Their input is never shown, and is dropped once they are done. */
export const OWN_JOBS = 'duet.'

const DEFAULTS = { attempts: 5, retryDelay: 10, timeout: 300, concurrency: 10 }

const DAY_SECONDS = 86_400

const jobOptions = options({
  name: z
    .string()
    .regex(/^[A-Za-z][\w:.-]{0,99}$/, 'write it in letters, digits and _ : . -')
    .refine((name) => !name.startsWith(OWN_JOBS), `"${OWN_JOBS}" starts the names of Duet's own jobs`),
  input: z.instanceof(z.core.$ZodType, { error: 'must be a zod schema, such as z.object({ … })' }).optional(),
  attempts: z.int().min(1).max(1000).optional(),
  retryDelay: z
    .number()
    .min(0)
    .max(365 * DAY_SECONDS)
    .optional(),
  timeout: z.number().positive().max(DAY_SECONDS).optional(),
  concurrency: z.int().min(1).max(1000).optional(),
  cron: z.string().optional(),
  timeZone: z.custom(isTimeZone, 'must be a time zone, such as Europe/Berlin').optional(),
  run: aFunction,
})

export function ownJob(
  spec: Pick<Definition, 'name' | 'run'> & Partial<Omit<Definition, 'input'>> & { input?: z.ZodType },
): Definition {
  const name = OWN_JOBS + spec.name
  return { ...DEFAULTS, ...spec, name, input: spec.input && shapeOf(spec.input, name, 'input') }
}

export function defineJob(spec: JobSpec<z.ZodType>): Definition {
  const given: unknown = spec
  const place = `job(${isObject(given) ? String(given.name) : ''})`
  checkOptions(place, jobOptions, given)
  const { name, input, cron, timeZone } = spec
  if (cron === undefined && timeZone !== undefined) throw new StartError(`${place}: "timeZone" needs "cron".`)
  const useless = (['input', 'concurrency'] as const).find((option) => spec[option] !== undefined)
  if (cron !== undefined && useless)
    throw new StartError(`${place}: a schedule runs alone and without input, so leave out "${useless}".`)
  return {
    name,
    input: input && shapeOf(input, `${place}.input`, 'input'),
    attempts: spec.attempts ?? DEFAULTS.attempts,
    retryDelay: spec.retryDelay ?? DEFAULTS.retryDelay,
    timeout: spec.timeout ?? DEFAULTS.timeout,
    concurrency: cron === undefined ? (spec.concurrency ?? DEFAULTS.concurrency) : 1,
    schedule: cron === undefined ? undefined : readSchedule(`${place}.cron`, cron, timeZone),
    run: (ctx, values, { id, attempt, signal }) => spec.run(ctx, values, { id, attempt, signal }),
  }
}
