// From a reply to what a receipt keeps of it, and back.
import { isDeepStrictEqual } from 'node:util'
import type { FastifyReply } from 'fastify'
import { errors } from '../../src/core/errors/errors.js'
import { FAIL } from '../../src/core/request/keys.js'
import type { Run } from '../../src/services/idempotency/keyed-requests.js'
import type { Answer, Receipt } from '../../src/services/idempotency/receipts.js'
import { recordOf } from '../ctx.js'
import type { Held } from './held-reply.js'

const MAX_KEPT_BYTES = 2 * 1024 * 1024

/** The headers in `before` came from hooks, which will set them for a repeat too. */
export function describeRun(
  reply: FastifyReply,
  before: ReturnType<FastifyReply['getHeaders']>,
  held: Held | undefined,
): Run {
  const status = reply.statusCode
  const headers: Answer['headers'] = {}
  for (const [name, value] of Object.entries(reply.getHeaders()))
    if (!isDeepStrictEqual(value, before[name]))
      headers[name] = Array.isArray(value) ? value.map(String) : String(value)
  const payload = held?.payload ?? undefined
  const bytes = typeof payload === 'string' || payload instanceof Buffer ? Buffer.from(payload) : undefined
  const canBeKept = held && (bytes ? bytes.length <= MAX_KEPT_BYTES : payload === undefined)
  return {
    hasFailed: status >= 400 || recordOf(reply.request).errors.length > 0,
    // Every problem says no-store.
    holdsSecret:
      'set-cookie' in headers || (status < 400 && /no-store/i.test(String(headers['cache-control']))),
    answer: canBeKept ? { status, headers, base64: bytes?.toString('base64') } : undefined,
  }
}

export function replay(reply: FastifyReply, { requestId, answer }: Receipt): void {
  recordOf(reply.request).replayOf = requestId
  reply.header('idempotent-replayed', 'true')
  if (answer) {
    const { status, headers, base64 } = answer
    reply
      .code(status)
      .headers(headers)
      .send(base64 === undefined ? undefined : Buffer.from(base64, 'base64'))
    return
  }
  const reason =
    'A request with this Idempotency-Key was carried out. Its answer was secret, streamed or too large, and is not kept'
  reply[FAIL](errors.conflict({ reason }))
}
