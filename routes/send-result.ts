import type { FastifyReply } from 'fastify'
import type { ResultAsync } from 'neverthrow'
import type { AppError } from '../src/core/errors/define-error.js'
import { fromThrown } from '../src/core/errors/results.js'

/** `toBody` may set headers and the status. When it gives nothing, there is no body. */
export function sendResult<T>(
  reply: FastifyReply,
  result: ResultAsync<T, AppError>,
  toBody: (value: T) => unknown,
): void {
  void result.then((settled) => {
    try {
      if (settled.isErr()) {
        reply.fail(settled.error)
        return
      }
      const body = toBody(settled.value)
      if (body === undefined) reply.send()
      else reply.type('application/json; charset=utf-8').send(JSON.stringify(body))
    } catch (thrown) {
      reply.fail(fromThrown(thrown))
    }
  })
}
