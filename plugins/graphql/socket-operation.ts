import type { FastifyRequest } from 'fastify'
import { type ExecutionResult, GraphQLError, OperationTypeNode } from 'graphql'
import { err, type Result } from 'neverthrow'
import type { AppError } from '../../src/core/errors/define-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { fromThrown } from '../../src/core/errors/results.js'
import type { Identity } from '../../src/core/request/ctx.js'
import { DUET } from '../../src/core/request/keys.js'
import { Meter } from '../../src/core/request/meter.js'
import { RequestRecord } from '../../src/core/request/request-record.js'
import { RequestSpan } from '../../src/core/request/tracing.js'
import { GraphqlContext } from './context.js'
import type { Plan } from './executor.js'
import type { Refusal } from './request-errors.js'
import { formatRefusal, formatResult, type GraphqlResponse, type Reporter } from './responses.js'

// A subscription may fail on every event for days, and its line has to hold them.
const MAX_KEPT_ERRORS = 1000

type Results = AsyncGenerator<ExecutionResult, void, void>

/** graphql-ws wants GraphQLErrors, and sends what their `toJSON` gives. */
function asResult({ data, errors: formatted }: GraphqlResponse): ExecutionResult {
  const faults = formatted?.map((shown) =>
    Object.assign(new GraphQLError(shown.message), { toJSON: () => shown }),
  )
  return { ...(data !== undefined && { data }), ...(faults && { errors: faults }) }
}

/** One operation on a socket. It counts as a request, with an id and a line of its own. */
export class SocketOperation {
  readonly #record: RequestRecord
  #status = 200

  constructor(
    private readonly request: FastifyRequest,
    identity: Identity,
    private readonly onEnd: () => void,
  ) {
    this.#record = new RequestRecord('WS', request.url)
    this.#record.ctx.identity = { ...identity, meter: new Meter(), verdicts: undefined }
    this.#record.span = RequestSpan.start('WS', '/graphql', request.headers)
    this.#record.lateLog = request.server[DUET].requestLog
  }

  readonly #report: Reporter = (error) => {
    if (this.#record.errors.length >= MAX_KEPT_ERRORS) this.#record.errors.shift()
    return this.#record.report(error)
  }

  plan(payload: unknown): Result<Plan, Refusal> {
    const duet = this.request.server[DUET]
    const reason = duet.overload()
    return reason
      ? err({ error: errors.unavailable({ reason }) })
      : duet.executor.admit(this.#record, payload)
  }

  refuse(refusal: Refusal): readonly GraphQLError[] {
    const shown = formatRefusal((error) => {
      const reported = this.#report(error)
      this.#status = reported.status
      return reported
    }, refusal)
    this.end()
    return asResult({ errors: [shown] }).errors ?? []
  }

  /** For a socket that the server ends, so that the line says why. */
  note(error: AppError): void {
    this.#report(error)
  }

  end(): void {
    if (this.#record.written) return
    const headers = { 'x-request-id': this.request.id, traceparent: this.request.headers.traceparent }
    this.request.server[DUET].requestLog.write(this.#record, {
      status: this.#status,
      route: '/graphql',
      headers,
    })
    this.onEnd()
  }

  run(plan: Plan): Promise<ExecutionResult | Results> {
    return this.#record.span?.run(() => this.#run(plan)) ?? this.#run(plan)
  }

  async #run(plan: Plan): Promise<ExecutionResult | Results> {
    const { executor, draining } = this.request.server[DUET]
    const context = new GraphqlContext(this.#record.ctx, this.request, executor.provided)
    const isSubscription = plan.operation.node.operation === OperationTypeNode.SUBSCRIPTION
    draining.socketOperations += 1
    try {
      const outcome = await (isSubscription
        ? executor.subscribe(plan, context)
        : executor.execute(plan, context))
      if (Symbol.asyncIterator in outcome) return this.#stream(outcome)
      const result = asResult(formatResult(this.#report, outcome))
      this.end()
      return result
    } catch (thrown) {
      return { errors: this.refuse({ error: fromThrown(thrown) }) }
    } finally {
      draining.socketOperations -= 1
    }
  }

  #stream(source: Results): Results {
    const { metrics, requestLog } = this.request.server[DUET]
    metrics.subscriptions.inc()
    requestLog.subscriptions.set(this.#record.id, this.#record)
    let isOpen = true
    const close = async (): Promise<IteratorReturnResult<void>> => {
      if (isOpen) {
        isOpen = false
        metrics.subscriptions.dec()
        requestLog.subscriptions.delete(this.#record.id)
        this.end()
        // Not awaited: a user's generator returns only after its next event.
        source.return().catch((thrown: unknown) => this.#report(fromThrown(thrown)))
      }
      return Promise.resolve({ done: true, value: undefined })
    }
    const results: Results = {
      next: async () => {
        if (!isOpen) return close()
        try {
          // Each event may examine as much as a request, and has its rules asked anew.
          Object.assign(this.#record.ctx.identity, { budget: undefined, verdicts: undefined })
          const next = await source.next()
          return next.done ? await close() : { value: asResult(formatResult(this.#report, next.value)) }
        } catch (thrown) {
          const last = asResult({ errors: [formatRefusal(this.#report, { error: fromThrown(thrown) })] })
          await close()
          return { value: last }
        }
      },
      return: close,
      throw: close,
      [Symbol.asyncIterator]: () => results,
      [Symbol.asyncDispose]: async () => {
        await close()
      },
    }
    return results
  }
}
