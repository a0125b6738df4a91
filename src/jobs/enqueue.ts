import { hash } from 'node:crypto'
import { ok, type ResultAsync } from 'neverthrow'
import { invalid, unknownOptions, validate } from '../core/definition/validation.js'
import type { AppError } from '../core/errors/define-error.js'
import { errors, type Issue } from '../core/errors/errors.js'
import { attempt, Fault, fromThrown, orThrow } from '../core/errors/results.js'
import { toMarkedJson } from '../core/helpers/marked-json.js'
import { LOST_RACE } from '../core/helpers/retry.js'
import { Ctx } from '../core/request/ctx.js'
import { activeTraceparent } from '../core/request/tracing.js'
import { transactionOf } from '../db/ctx-transaction.js'
import type { Change } from '../db/store/store.js'
import { stage } from '../services/writes/stage.js'
import type { Surroundings } from '../services/writes/write.js'
import type { Definition, EnqueueOptions } from './definition.js'
import { adding, changing, holderOf, jobAfter, type JobRow, type NewJob } from './rows.js'

const MAX_INPUT_BYTES = 2 ** 18

/** What joins a job to the request that adds it. */
export const originOf = (ctx: Ctx): Pick<JobRow, 'requestId' | 'traceparent'> => ({
  requestId: ctx.requestId,
  traceparent: activeTraceparent() ?? null,
})

function refuseBadOptions(options: EnqueueOptions): void {
  const issues: Issue[] = unknownOptions(options, ['runAt', 'key'])
  const { runAt, key }: { runAt?: unknown; key?: unknown } = issues.length > 0 ? {} : options
  if (runAt !== undefined && !(runAt instanceof Date && Number.isFinite(runAt.getTime())))
    issues.push({ path: ['runAt'], code: 'invalid_type', message: 'Give a valid Date' })
  if (key !== undefined && (typeof key !== 'string' || key === ''))
    issues.push({ path: ['key'], code: 'invalid_type', message: 'Give a text' })
  if (issues.length > 0) throw new Fault(invalid(issues))
}

/** It is kept as it was given, and read again for each attempt. */
async function textOf({ name, input: shape }: Definition, input: unknown): Promise<string> {
  const refuse = (code: string, message: string): Fault => new Fault(invalid([{ path: [], code, message }]))
  if (shape) orThrow(await validate(shape, input, { wideIntegers: true }))
  else if (input !== undefined) throw refuse('invalid_type', `The job ${name} declares no input`)
  const text = toMarkedJson([input].filter((each) => each !== undefined))
  if (Buffer.byteLength(text) > MAX_INPUT_BYTES)
    throw refuse(
      'too_big',
      `A job's input takes at most ${MAX_INPUT_BYTES / 1024} KiB. Give it an id to look up`,
    )
  return text
}

/** Commits changes of jobs with what `ctx` writes. `changesFor` runs again if another writer came first. */
export const writeJob = (
  app: Surroundings,
  ctx: Ctx,
  id: string | undefined,
  changesFor: () => Change[] | Promise<Change[]>,
): Promise<JobRow> =>
  app.commits.inTurn(ctx, id, async (turn) => {
    const changes = await changesFor()
    return (await stage(app, ctx, turn, changes)) ? jobAfter(changes) : LOST_RACE
  })

/** The job that waits already is written too, so that it cannot start before the caller's other writes are there. */
async function addOnce(app: Surroundings, ctx: Ctx, job: NewJob, key: string): Promise<JobRow> {
  const transaction = transactionOf(ctx)
  transaction?.lock(key)
  const changesFor = async (): Promise<Change[]> => {
    const holder = await holderOf(app.storeFor(ctx), key)
    return holder ? changing(holder, {}) : adding({ ...job, key })
  }
  return writeJob(app, ctx, key, changesFor).catch((thrown: unknown) => {
    if (transaction || fromThrown(thrown).code !== errors.conflict.code) throw thrown
    return writeJob(app, ctx, key, changesFor)
  })
}

export const enqueue = (
  app: Surroundings,
  definition: Definition,
  ctx: Ctx,
  input?: unknown,
  options: EnqueueOptions = {},
): ResultAsync<{ id: string }, AppError> =>
  attempt(async () => {
    const { name } = definition
    if (!(ctx instanceof Ctx)) throw new TypeError(`job(${name}).enqueue takes a Ctx first`)
    // From the start, so that a listener which does not wait for it is found out.
    const { writes = { open: 0 } } = ctx.within
    writes.open += 1
    try {
      refuseBadOptions(options)
      const { runAt, key } = options
      const job = { name, ...originOf(ctx), input: await textOf(definition, input) }
      const timed = { ...job, runAt: new Date(runAt ?? Date.now()) }
      const { id } = await (key === undefined
        ? writeJob(app, ctx, undefined, () => adding(timed))
        : addOnce(app, ctx, timed, `${name} ${hash('sha256', key, 'base64url')}`))
      return ok({ id })
    } finally {
      writes.open -= 1
    }
  })
