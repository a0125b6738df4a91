import type { IncomingHttpHeaders } from 'node:http'
import type { BaseLogger } from 'pino'
import { type AppError, type ErrorKind, kindOf, type LogLevel } from '../errors/define-error.js'
import { describe, describeError, loggable } from '../errors/describe-error.js'
import type { RequestRecord } from './request-record.js'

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

/** Writes each request's one line. */
export class RequestLog {
  readonly listeners: RequestListener[] = []
  /** Gets each whole line, whatever the log's level. */
  onLine?: (line: Record<string, unknown>, level: LogLevel, request: FinishedRequest) => void
  readonly #seen = new Map<ErrorKind, number>()

  constructor(private readonly logger: Pick<BaseLogger, LogLevel>) {}

  write(record: RequestRecord, { status, route, headers = {} }: Ending): void {
    if (record.written) return
    record.written = true
    const { id, method, operation, span } = record
    const { userId, key, meter } = record.ctx.identity
    const path = record.url === undefined ? undefined : loggable(record.url.split('?', 1)[0] ?? '')
    const durationMs = rounded(performance.now() - record.startedAt)
    const line: Record<string, unknown> = {
      req_id: id,
      method,
      path,
      status,
      duration_ms: durationMs,
      db_ms: rounded(meter.dbMs),
      user_id: userId,
      operation,
      aborted: record.aborted || undefined,
      parent_req_id: capture(headers['x-request-id'], /^([\w-]{8,128})$/),
    }
    // Left out when there is none, or it would erase the one that pino's instrumentation adds.
    const traceId = span?.traceId ?? capture(headers.traceparent, TRACEPARENT)
    if (traceId !== undefined) line.trace_id = traceId
    const { errors } = record
    const request = { id, method, path, route, status, durationMs, userId, keyId: key?.id, operation, errors }
    this.#consultListeners(line, request)
    // Set last and not reserved, since a listener may have had this name first.
    if (key) line.key_id = key.id
    if (record.replayOf) line.replay_of = record.replayOf

    let severity = 0
    if (errors.length > 0) {
      line.errors = errors.map((error, index) =>
        describeError(error, index < MAX_CAUSES && this.#samples(kindOf(error))),
      )
      for (const error of errors) severity = Math.max(severity, SEVERITY.indexOf(kindOf(error).level))
    }
    const level = SEVERITY[severity] ?? 'error'
    if (span) span.run(() => this.logger[level](line, 'request'))
    else this.logger[level](line, 'request')
    span?.end(request, meter)
    this.onLine?.(line, level, request)
  }

  /** For work that fails long after its client left. The line has no `req_id`, so that one line has each id. */
  writeLate(record: RequestRecord, error: AppError): void {
    this.logger[kindOf(error).level](
      { parent_req_id: record.id, errors: [describeError(error, true)] },
      'late error',
    )
  }

  #consultListeners(line: Record<string, unknown>, request: FinishedRequest): void {
    for (const listener of this.listeners) {
      try {
        const fields: unknown = listener(request)
        if (fields instanceof Promise)
          fields.catch((cause: unknown) => {
            this.logger.error({ cause: describe(cause) }, 'log listener failed')
          })
        if (!fields) continue
        for (const [name, value] of Object.entries(describe(fields) ?? {}))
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
