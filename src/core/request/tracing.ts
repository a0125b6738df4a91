// Spans, through OpenTelemetry's API alone. Without an SDK no span is active, and each of these returns at once.
import {
  type Attributes,
  type Context,
  context,
  createContextKey,
  isSpanContextValid,
  propagation,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
  type Tracer,
} from '@opentelemetry/api'
import { type AppError, kindOf } from '../errors/define-error.js'
import { describeError } from '../errors/describe-error.js'
import { fromThrown } from '../errors/results.js'
import { isObject } from '../helpers/objects.js'
import { VERSION } from '../helpers/package.js'
import type { Ctx } from './ctx.js'
import type { Meter } from './meter.js'
import type { FinishedRequest } from './request-log.js'

// A GraphQL query can load 20,000 records, each by a call of its own.
const MAX_SPANS = 1000
const MAX_FAILURES = 20

/** Through this the HTTP instrumentation learns the route, for its span's name and its metrics. */
const HTTP_METADATA = createContextKey('OpenTelemetry SDK Context Key RPC_METADATA')

// Asked for anew, since an SDK may come with its own copy of the API, which an earlier tracer would never hear of.
const tracer = (): Tracer => trace.getTracer('fastify-duet', VERSION)

export const isTracing = (): boolean => trace.getActiveSpan()?.isRecording() === true

/** For work that outlives the request which set it going. */
export const outsideAnySpan = <T>(work: () => T): T => context.with(ROOT_CONTEXT, work)

export function activeTraceparent(): string | undefined {
  const span = trace.getActiveSpan()?.spanContext()
  return span && isSpanContextValid(span)
    ? `00-${span.traceId}-${span.spanId}-0${span.traceFlags & 1}`
    : undefined
}

/** With what the log would say of it, and no more. */
function recordFailure(span: Span, error: AppError): void {
  const { code, status, logRate } = kindOf(error)
  const described = describeError(error, logRate === 1)
  const { cause, reason } = isObject(described) ? described : {}
  const { message, stack } = isObject(cause) ? cause : {}
  span.setAttribute('error.type', code).addEvent('exception', {
    'exception.type': code,
    'exception.message': [message, reason].find((text) => typeof text === 'string') ?? code,
    'exception.stacktrace': typeof stack === 'string' ? stack : undefined,
  })
  if (status >= 500) span.setStatus({ code: SpanStatusCode.ERROR, message: code })
}

export interface SpanSpec<T> {
  name: string
  attributes: Attributes
  kind?: SpanKind
  /** The errors that a value holds. What is thrown counts too. */
  failuresIn?: (value: T) => AppError[]
}

/** Runs `work` in a child of the active span. Ask `isTracing` first. */
export async function inSpan<T>(
  ctx: Ctx,
  { name, attributes, kind, failuresIn }: SpanSpec<T>,
  work: () => PromiseLike<T>,
): Promise<T> {
  if (++ctx.identity.meter.spans > MAX_SPANS) return work()
  const span = tracer().startSpan(name, { attributes, kind })
  try {
    const value = await context.with(trace.setSpan(context.active(), span), work)
    for (const error of failuresIn?.(value).slice(0, MAX_FAILURES) ?? []) recordFailure(span, error)
    return value
  } catch (thrown) {
    recordFailure(span, fromThrown(thrown))
    throw thrown
  } finally {
    span.end()
  }
}

export type SpanEnding = Pick<FinishedRequest, 'id' | 'errors' | 'userId'> & { status?: number }

/** The span of a request, of an operation on a socket, or of a job's attempt. */
export class RequestSpan {
  readonly #context: Context

  private constructor(
    private readonly span: Span,
    parent: Context,
  ) {
    this.#context = trace.setSpan(parent, span)
  }

  /** Under the HTTP instrumentation's span if there is one, and else as the server's own. Nothing without an SDK. */
  static start(method: string, route: string | undefined, headers: object): RequestSpan | undefined {
    const isSocket = method === 'WS'
    const outer = isSocket ? undefined : trace.getActiveSpan()
    const parent = outer ? context.active() : propagation.extract(ROOT_CONTEXT, headers)
    const span = tracer().startSpan(
      route === undefined ? method : `${method} ${route}`,
      { kind: outer ? SpanKind.INTERNAL : SpanKind.SERVER },
      parent,
    )
    if (!isSpanContextValid(span.spanContext())) return undefined
    span.setAttributes({ 'http.request.method': isSocket ? undefined : method, 'http.route': route })
    const metadata = parent.getValue(HTTP_METADATA)
    if (isObject(metadata)) metadata.route ??= route
    return new RequestSpan(span, parent)
  }

  /** In the trace of the request that added the job. */
  static ofJob(name: string, id: string, traceparent: string | null): RequestSpan | undefined {
    const [, traceId, spanId = '', flags] = traceparent?.split('-') ?? []
    const parent = traceId
      ? trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId, traceFlags: Number(flags), isRemote: true })
      : ROOT_CONTEXT
    const attributes = { 'duet.job': name, 'duet.job_id': id }
    const span = tracer().startSpan(`job ${name}`, { kind: SpanKind.CONSUMER, attributes }, parent)
    return isSpanContextValid(span.spanContext()) ? new RequestSpan(span, parent) : undefined
  }

  get traceId(): string {
    return this.span.spanContext().traceId
  }

  run<T>(work: () => T): T {
    return context.with(this.#context, work)
  }

  end({ id, status, userId, errors }: SpanEnding, { spans }: Meter): void {
    this.span.setAttributes({
      'http.response.status_code': status,
      'user.id': userId,
      'duet.req_id': id,
      'duet.spans_left_out': spans > MAX_SPANS ? spans - MAX_SPANS : undefined,
    })
    for (const error of errors.slice(0, MAX_FAILURES)) recordFailure(this.span, error)
    this.span.end()
  }
}
