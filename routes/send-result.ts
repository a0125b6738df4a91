import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import type { ResultAsync } from 'neverthrow'
import type { AppError } from '../src/core/errors/define-error.js'
import { fromThrown } from '../src/core/errors/results.js'
import { FAIL } from '../src/core/request/keys.js'

/** A media type that the handler has set stays. Under one that is not JSON, a text goes out as it is. */
function sendBody(reply: FastifyReply, body: unknown): void {
  const type = reply.getHeader('content-type')
  if (type === undefined) reply.type('application/json; charset=utf-8')
  if (type === undefined || /^[^;]*[/+]json\s*(;|$)/i.test(String(type))) reply.send(JSON.stringify(body))
  else if (typeof body === 'string') reply.send(body)
  else throw new TypeError(`The handler set the content-type ${String(type)}, so it must return a string`)
}

/** `result` may reject, as when a `map` throws. `toBody` may set headers and the status. When it gives nothing, there is no body. */
export function sendResult<T>(
  reply: FastifyReply,
  result: ResultAsync<T, AppError>,
  toBody: (value: T) => unknown,
): void {
  const fail = (thrown: unknown): void => void reply[FAIL](fromThrown(thrown))
  void result.then((settled) => {
    try {
      if (settled.isErr()) {
        reply[FAIL](settled.error)
        return
      }
      const body = toBody(settled.value)
      // For HEAD, Fastify gives an answer without a body the length 0, which a 304 must not claim.
      if (body === undefined)
        reply.send(
          reply.statusCode === 304 && reply.request.method === 'HEAD' ? Readable.from([]) : undefined,
        )
      else sendBody(reply, body)
    } catch (thrown) {
      fail(thrown)
    }
  }, fail)
}
