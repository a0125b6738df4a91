// One attempt of a job, from its claim to its line in the log.
import { ok, type Result } from 'neverthrow'
import { validate } from '../core/definition/validation.js'
import { type AppError, faceOf, isAppError } from '../core/errors/define-error.js'
import { loggable } from '../core/errors/describe-error.js'
import { errors } from '../core/errors/errors.js'
import { asAppError, attempt, Fault, fromThrown, orThrow, unwrapped } from '../core/errors/results.js'
import { rootMessage } from '../core/errors/start-error.js'
import { fromMarkedJson } from '../core/helpers/marked-json.js'
import { isList } from '../core/helpers/objects.js'
import type { Ctx } from '../core/request/ctx.js'
import { RequestRecord } from '../core/request/request-record.js'
import { RequestSpan } from '../core/request/tracing.js'
import type { Store } from '../db/store/store.js'
import type { Definition, OwnCall } from './definition.js'
import { Lease } from './lease.js'
import { advance, afterAttempt, waitingAgain } from './outcomes.js'
import type { JobRow } from './rows.js'

const MAX_ERROR_LENGTH = 300

const leaseLost = (): AppError => errors.unavailable({ reason: 'the job has lost its lease' })

export const inputOf = ({ input }: JobRow): unknown => [fromMarkedJson(input)].flat()[0]

/** For admins, so it has the cause. */
function summaryOf(error: AppError): string {
  try {
    const cause = error.cause === undefined ? undefined : rootMessage(error.cause)
    const reason = 'reason' in error && typeof error.reason === 'string' ? error.reason : undefined
    const words = [reason, cause].filter(Boolean).join(': ') || faceOf(error).message
    return `${error.code}: ${loggable(words)}`.slice(0, MAX_ERROR_LENGTH).toWellFormed()
  } catch {
    return error.code // A `message` of the program's has thrown.
  }
}

/** A value that is no failure counts as done, since a retry would repeat what the job has done. */
async function call(definition: Definition, ctx: Ctx, job: JobRow, about: OwnCall): Promise<void> {
  const { input: shape } = definition
  const input = shape ? orThrow(await validate(shape, inputOf(job), { wideIntegers: true })) : inputOf(job)
  const answer = await unwrapped(definition.run(ctx, input, about))
  for (const part of isList(answer) ? await Promise.all(answer.map(unwrapped)) : [answer])
    if (isAppError(part) || part instanceof Error) throw new Fault(asAppError(part))
}

export interface Running {
  ended: Promise<void>
  /** Ends it for a stop. That attempt does not count. */
  handBack: () => void
}

export interface AttemptParts {
  store: Store
  isStopping: () => boolean
  writeLine: (record: RequestRecord, job: JobRow) => void
}

/** `onFree` is called once `run` is over, and before its outcome is stored. */
export function startAttempt(
  { store, isStopping, writeLine }: AttemptParts,
  definition: Definition,
  job: JobRow,
  onFree: () => void,
): Running {
  const record = new RequestRecord(undefined, undefined, job.lease ?? undefined)
  record.span = RequestSpan.ofJob(job.name, job.id, job.traceparent)
  const [aborting, at] = [new AbortController(), new Date()]
  const about: OwnCall = {
    ...{ id: job.id, attempt: job.attempts, signal: aborting.signal },
    ...{ parentId: job.requestId, createdAt: job.createdAt },
  }
  let settle: (error?: AppError) => void = () => undefined
  const outcome = new Promise<AppError | undefined>((resolve) => (settle = resolve))
  let isOver = false
  const abort = (error: AppError): void => {
    settle(error)
    if (!isOver) aborting.abort(new Error(summaryOf(error)))
  }
  const stopped = errors.unavailable({ reason: 'the service is stopping, and hands the job back' })
  const lease = new Lease(store, job, () => abort(leaseLost()))
  const timeout = setTimeout(
    () => abort(errors.unavailable({ reason: `the job has passed its timeout of ${definition.timeout} s` })),
    definition.timeout * 1000,
  ).unref()

  const run = (): PromiseLike<Result<void, AppError>> =>
    attempt(() => call(definition, record.ctx.asSystem(), job, about).then(() => ok()))
  void (record.span?.run(run) ?? run()).then((result) => settle(result.isErr() ? result.error : undefined))

  async function finish(error?: AppError): Promise<void> {
    isOver = true
    clearTimeout(timeout)
    if (error) record.errors.push(error)
    record.aborted = error === stopped
    const kept = {
      ...{ attempt: job.attempts, requestId: record.id, at, status: about.status ?? null },
      ...{ durationMs: Date.now() - at.getTime(), error: error ? summaryOf(error) : null },
    }
    const storing = lease.end(
      (held) =>
        record.aborted
          ? waitingAgain(store, held, { attempts: held.attempts - 1 })
          : afterAttempt(store, held, definition, kept),
      isStopping,
    )
    onFree()
    try {
      const isStored = await storing
      if (!isStored && !aborting.signal.aborted) record.errors.push(leaseLost())
      if (isStored && error && !record.aborted) await definition.onFailure?.(record.ctx.asSystem(), about)
      if (isStored) await advance(store, job.series)
    } catch (thrown) {
      record.errors.push(fromThrown(thrown))
    }
    writeLine(record, job)
  }
  return { ended: outcome.then(finish), handBack: () => abort(stopped) }
}
