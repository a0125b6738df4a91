import type { FastifyReply, FastifyRequest } from 'fastify'
import { OperationTypeNode } from 'graphql'
import { ok, type Result } from 'neverthrow'
import type { AppError } from '../../src/core/errors/define-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { isList, isObject } from '../../src/core/helpers/objects.js'
import { parseJson } from '../../src/core/helpers/text.js'
import { CTX, DUET, FAIL } from '../../src/core/request/keys.js'
import { recordOf } from '../ctx.js'
import { GraphqlContext } from './context.js'
import type { Plan } from './executor.js'
import { hashOf } from './persisted-queries.js'
import type { Refusal } from './request-errors.js'
import { formatRefusal, formatResult, type GraphqlResponse, type Reporter } from './responses.js'

const MAX_BATCH = 20
const STRICT_TYPE = 'application/graphql-response+json'

/** The newer media type lets a refused operation have a 4xx status. It wins when the client ranks it no lower. */
function prefersStrictType(accept = ''): boolean {
  if (!/graphql-response/i.test(accept)) return false
  const ranges = accept
    .toLowerCase()
    .split(',')
    .map((range) => range.trim())
  const quality = (type: string): number => {
    const range = ranges.find((candidate) => candidate.startsWith(type))
    return range === undefined ? 0 : Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1)
  }
  return quality(STRICT_TYPE) > 0 && quality(STRICT_TYPE) >= quality('application/json')
}

function parametersOfGet(query: unknown): Result<unknown, AppError> {
  const parameters = isObject(query) ? { ...query } : {}
  for (const name of ['variables', 'extensions']) {
    const text = parameters[name]
    if (typeof text !== 'string') continue
    const value = text === '' ? ok(undefined) : parseJson(text)
    if (value.isErr()) return value
    parameters[name] = value.value
  }
  return ok(parameters)
}

/** One HTTP request, with one operation or a batch of them. */
class Exchange {
  readonly #context: GraphqlContext

  constructor(
    private readonly request: FastifyRequest,
    private readonly reply: FastifyReply,
  ) {
    this.#context = new GraphqlContext(request[CTX], request, request.server[DUET].executor.provided, reply)
  }

  readonly #report: Reporter = (error) => {
    const shown = recordOf(this.request).report(error)
    if (shown.retryAfter !== undefined) this.reply.header('retry-after', shown.retryAfter)
    return shown
  }

  async single(input: unknown): Promise<FastifyReply> {
    const { request, reply } = this
    const plan = request.server[DUET].executor.admit(recordOf(request), input, { isPaid: true })
    if (plan.isErr()) {
      if (plan.error.isUnreadable) return reply[FAIL](plan.error.error)
      // The older media type has 200 for every well-formed request.
      if (prefersStrictType(request.headers.accept) && !plan.error.isRoutine) reply.code(400)
      return this.#send(this.#refuse(plan.error))
    }
    if (request.method !== 'POST' && plan.value.operation.node.operation === OperationTypeNode.MUTATION) {
      reply.header('allow', 'POST')
      return reply[FAIL](errors.methodNotAllowed({ reason: 'Send a mutation by POST' }))
    }
    return this.#send(await this.#run(plan.value))
  }

  async batch(inputs: unknown[]): Promise<FastifyReply> {
    const { executor } = this.request.server[DUET]
    if (inputs.length === 0) return this.reply[FAIL](errors.badRequest({ reason: 'The batch is empty' }))
    if (inputs.length > MAX_BATCH) {
      return this.reply[FAIL](
        errors.queryTooComplex({ reason: `A batch takes at most ${MAX_BATCH} operations` }),
      )
    }
    let records = 0
    const plans = inputs.map((input, index) =>
      // The request itself has paid for the first.
      executor
        .admit(recordOf(this.request), input, { isPaid: index === 0, records })
        .andTee((plan) => (records += plan.records)),
    )
    // One after another, so that each member sees what the earlier ones wrote.
    const responses: GraphqlResponse[] = []
    for (const plan of plans)
      responses.push(plan.isOk() ? await this.#run(plan.value) : this.#refuse(plan.error))
    return this.#send(responses)
  }

  #refuse(refusal: Refusal): GraphqlResponse {
    return { errors: [formatRefusal(this.#report, refusal)] }
  }

  async #run(plan: Plan): Promise<GraphqlResponse> {
    const { operation } = plan.operation.node
    if (operation === OperationTypeNode.SUBSCRIPTION) {
      return this.#refuse({ error: errors.badRequest({ reason: 'A subscription needs a WebSocket' }) })
    }
    if (operation === OperationTypeNode.MUTATION) this.#context.maxAge = 0
    return formatResult(this.#report, await this.request.server[DUET].executor.execute(plan, this.#context))
  }

  #send(body: GraphqlResponse | GraphqlResponse[]): FastifyReply {
    const { request, reply } = this
    const { maxAge, isPrivate } = this.#context
    if (recordOf(request).errors.length > 0) {
      if (reply.getHeader('cache-control') !== 'no-store') reply.removeHeader('cache-control')
      // A cache may keep a GET's answer unasked, and a miss of a persisted query would then never end.
      if (request.method !== 'POST') reply.header('cache-control', 'no-store')
    } else if (maxAge > 0 && maxAge < Infinity) {
      const dependsOnCaller = isPrivate || request[CTX].identity.consulted
      reply.header('cache-control', `${dependsOnCaller ? 'private' : 'public'}, max-age=${maxAge}`)
      this.#context.appendHeader('vary', dependsOnCaller ? 'Accept, Authorization, Cookie' : 'Accept')
    }
    const type = prefersStrictType(request.headers.accept) ? STRICT_TYPE : 'application/json'
    return reply.type(`${type}; charset=utf-8`).send(JSON.stringify(body))
  }
}

/** The operations of a request, if one may be a mutation. A text and its hash come to the same. */
export function mutationsIn({ body, server }: FastifyRequest): unknown {
  const inputs = isList(body) ? body : [body]
  if (inputs.length > MAX_BATCH || !inputs.some((input) => server[DUET].executor.mayMutate(input)))
    return undefined
  const essenceOf = (input: unknown): unknown => {
    if (!isObject(input)) return input
    const { query, extensions, operationName, variables } = input
    return [hashOf(query, isObject(extensions) && extensions.persistedQuery), operationName, variables ?? {}]
  }
  return isList(body) ? { batch: body.map(essenceOf) } : essenceOf(body)
}

export async function answerOverHttp(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
  const exchange = new Exchange(request, reply)
  if (request.method === 'POST')
    return isList(request.body) ? exchange.batch(request.body) : exchange.single(request.body)
  const parameters = parametersOfGet(request.query)
  return parameters.isOk() ? exchange.single(parameters.value) : reply[FAIL](parameters.error)
}
