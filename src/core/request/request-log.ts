import type { IncomingHttpHeaders } from 'node:http'
import type { BaseLogger } from 'pino'
import { type AppError, type ErrorKind, kindOf, type LogLevel } from '../errors/define-error.js'
import { describe, describeError, loggable } from '../errors/describe-error.js'
import { atOnce } from '../errors/results.js'
import { isThenable } from '../helpers/objects.js'
import type { RequestRecord } from './request-record.js'
import type { SpanEnding } from './tracing.js'

// Each further error still appears, but ten thousand stacks would make a line of tens of megabytes.
const MAX_CAUSES = 100

const SEVERITY: LogLevel[] = ['info', 'warn', 'error']

export interface FinishedRequest {
  id: string
  method?: string
  path?: string
  /** The route's pattern, as in `/api/tickets/:id`. */
  route?: string
  status: number
  durationMs: number
  userId?: string
  keyId?: string
  operation?: string
  /** The raw error objects. */
  errors: readonly AppError[]
}

/** What it returns is added to the line. It cannot replace a field of Duet's. */
// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a listener need not return anything
export type RequestListener = (request: FinishedRequest) => Record<string, unknown> | void

export interface Ending {
  status: number
  route?: string
  headers?: IncomingHttpHeaders
}

const RESERVED = new Set([
  ...[
    'level',
    'time',
    'pid',
    'hostname',
    'msg',
    'req_id',
    'method',
    'path',
    'status',
    'duration_ms',
    'user_id',
  ],
  ...['operation', 'errors', 'aborted', 'parent_req_id', 'trace_id'],
])

const rounded = (ms: number): number => Math.round(ms * 100) / 100

const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}$/

const capture = (header: unknown, pattern: RegExp): string | undefined =>
  typeof header === 'string' ? pattern.exec(header)?.[1] : undefined

type Fields = { path?: string; duration_ms: number } & Record<string, unknown>

function fieldsOf(
  { id, method, url, startedAt, operation, aborted, ctx }: RequestRecord,
  status: number,
): Fields {
  return {
    req_id: id,
    method,
    path: url === undefined ? undefined : loggable(url.split('?', 1)[0] ?? ''),
    status,
    duration_ms: rounded(performance.now() - startedAt),
    db_ms: rounded(ctx.identity.meter.dbMs),
    user_id: ctx.identity.userId,
    operation,
    aborted: aborted || undefined,
    parent_req_id: undefined,
  }
}

const levelOf = (errors: readonly AppError[]): LogLevel =>
  SEVERITY.findLast((level) => errors.some((error) => kindOf(error).level === level)) ?? 'info'

/** What is known of a request that is still open, with its latest errors. It is for looking up, and is never logged. */
export const lineSoFar = (record: RequestRecord, status: number): [Record<string, unknown>, LogLevel] => [
  {
    ...fieldsOf(record, status),
    unfinished: true,
    ...(record.errors.length > 0 && {
      errors: record.errors.slice(-MAX_CAUSES).map((error) => describeError(error, true)),
    }),
  },
  levelOf(record.errors),
]

/** Writes each request's one line. */
export class RequestLog {
  readonly listeners: RequestListener[] = []
  /** Gets each whole line, whatever the log's level, and in `_written` what the request has changed. */
  onLine?: (line: Record<string, unknown>, level: LogLevel, request: FinishedRequest) => void
  /** Gets the line of each attempt of a job, in the same way. */
  onJob?: (line: Record<string, unknown>, level: LogLevel) => void
  /** Gets a line of the request's with the one error that came after its own. */
  onLate?: (line: Record<string, unknown>, level: LogLevel) => void
  /** The open subscriptions, by id. */
  readonly subscriptions = new Map<string, RequestRecord>()
  readonly #seen = new Map<ErrorKind, number>()

  constructor(private readonly logger: Pick<BaseLogger, LogLevel>) {}

  write(record: RequestRecord, { status, route, headers = {} }: Ending): void {
    if (record.written) return
    record.written = true
    const { id, method, operation, span } = record
    const { userId, key, meter } = record.ctx.identity
    const fields = fieldsOf(record, status)
    const { path, duration_ms: durationMs } = fields
    const line: Record<string, unknown> = fields
    line.parent_req_id = capture(headers['x-request-id'], /^([\w-]{8,128})$/)
    // Left out when there is none, or it would erase the one that pino's instrumentation adds.
    const traceId = span?.traceId ?? capture(headers.traceparent, TRACEPARENT)
    if (traceId !== undefined) line.trace_id = traceId
    const { errors } = record
    const request = { id, method, path, route, status, durationMs, userId, keyId: key?.id, operation, errors }
    this.#consultListeners(line, request)
    // Set last and not reserved, since a listener may have had this name first.
    if (key) line.key_id = key.id
    if (record.replayOf) line.replay_of = record.replayOf

    const level = this.#log(record, line, 'request', request)
    this.onLine?.(meter.written ? { ...line, _written: meter.written } : line, level, request)
  }

  /** What is kept of it has the status that its error would have in an answer. */
  writeJob(record: RequestRecord, about: Record<string, unknown>): void {
    const { id, errors, span, aborted, ctx } = record
    const [error] = errors
    const line = { ...fieldsOf(record, 0), status: undefined, trace_id: span?.traceId, ...about }
    const level = this.#log(record, line, 'job', { id, errors }, aborted ? 'warn' : undefined)
    this.onJob?.(
      {
        ...line,
        msg: 'job',
        status: error ? kindOf(error).status : 200,
        _written: ctx.identity.meter.written,
      },
      level,
    )
  }

  #log(
    { errors, span, ctx }: RequestRecord,
    line: Record<string, unknown>,
    message: string,
    ending: SpanEnding,
    level = errors.length > 0 ? levelOf(errors) : 'info',
  ): LogLevel {
    if (errors.length > 0) {
      line.errors = errors.map((error, index) =>
        describeError(error, index < MAX_CAUSES && this.#samples(kindOf(error))),
      )
    }
    if (span) span.run(() => this.logger[level](line, message))
    else this.logger[level](line, message)
    span?.end(ending, ctx.identity.meter)
    return level
  }

  /** For work that fails long after its client left. The line has no `req_id`, so that one line has each id. */
  writeLate(record: RequestRecord, error: AppError): void {
    const [{ level, status }, errors] = [kindOf(error), [describeError(error, true)]]
    this.logger[level]({ parent_req_id: record.id, errors }, 'late error')
    this.onLate?.({ ...fieldsOf(record, status), errors }, level)
  }

  #consultListeners(line: Record<string, unknown>, request: FinishedRequest): void {
    for (const listener of this.listeners) {
      try {
        const fields: unknown = listener(request)
        if (isThenable(fields))
          Promise.resolve(fields).catch((cause: unknown) => {
            this.logger.error({ cause: describe(cause) }, 'log listener failed')
          })
        if (!fields || isThenable(fields)) continue
        for (const [name, value] of Object.entries(describe(atOnce('onRequestLog', fields)) ?? {}))
          if (!RESERVED.has(name)) line[name] = value
      } catch (thrown) {
        line.listener_error = describe(thrown)
      }
    }
  }

  /** Evenly spaced and starting with the first, so that a new kind of trouble always shows its cause. */
  #samples(kind: ErrorKind): boolean {
    if (kind.logRate === 1) return true
    const seen = this.#seen.get(kind) ?? 0
    this.#seen.set(kind, seen + 1)
    return Math.ceil((seen + 1) * kind.logRate) > Math.ceil(seen * kind.logRate)
  }
}
