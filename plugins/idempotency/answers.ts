// From a reply to what a receipt keeps of it, and back.
import { isDeepStrictEqual } from 'node:util'
import { fastifyCookie } from '@fastify/cookie'
import type { FastifyReply } from 'fastify'
import { tokensIn } from '../../src/core/errors/describe-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { FAIL } from '../../src/core/request/keys.js'
import type { Run } from '../../src/services/idempotency/keyed-requests.js'
import type { Answer, Receipt } from '../../src/services/idempotency/receipts.js'
import { recordOf } from '../ctx.js'
import { copyOf } from '../http/reply-state.js'
import type { Held } from './held-reply.js'

const MAX_KEPT_BYTES = 2 * 1024 * 1024

const forbidsStoring = (cacheControl: unknown): boolean => /no-store/i.test(String(cacheControl))

// A short value, such as `dark`, is no secret.
const MIN_SECRET_LENGTH = 8

const showsCookie = (text: string, header: string): boolean =>
  Object.values(fastifyCookie.parse(header.split(';', 1)[0] ?? '')).some(
    (value) => value.length >= MIN_SECRET_LENGTH && text.includes(value),
  )

/** Runs the handler by `capture`, and says what is to be kept of its answer. */
export async function watchRun(
  reply: FastifyReply,
  request: string,
  capture: () => Promise<Held | undefined>,
): Promise<Run> {
  // These came from hooks, which will set them for a repeat too.
  const before = copyOf(reply.getHeaders())
  // A hook's no-store for every answer marks no secret, and must not hide the handler's own.
  const general = forbidsStoring(before['cache-control']) ? before['cache-control'] : undefined
  if (general) reply.removeHeader('cache-control')
  const held = await capture()

  const { 'set-cookie': cookies = [], ...others } = reply.getHeaders()
  // On the raw response, whose headers give way to the reply's.
  if (general && !reply.raw.headersSent) reply.raw.setHeader('cache-control', general)
  const headers: Answer['headers'] = {}
  for (const [name, value] of Object.entries(others))
    if (!isDeepStrictEqual(value, before[name]))
      headers[name] = Array.isArray(value) ? value.map(String) : String(value)
  const payload = held?.payload ?? undefined
  const status = payload instanceof Response ? payload.status : reply.statusCode
  const bytes = typeof payload === 'string' || payload instanceof Buffer ? Buffer.from(payload) : undefined
  const canBeKept = held && (bytes ? bytes.length <= MAX_KEPT_BYTES : payload === undefined)

  const text = JSON.stringify(headers) + (bytes?.toString() ?? '')
  const holdsSecret =
    // Every problem says no-store.
    (status < 400 && forbidsStoring(others['cache-control'])) ||
    tokensIn(text).some((token) => !request.includes(token)) ||
    [cookies].flat().some((cookie) => showsCookie(text, String(cookie)))
  return {
    hasFailed: status >= 400 || recordOf(reply.request).errors.length > 0,
    holdsSecret,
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
