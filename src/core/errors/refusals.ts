// Fastify's plugins refuse a request by throwing. So does a client library whose own request was refused, and that
// is no fault of our client's. Both carry a status, so only the marks below tell them apart.
import { STATUS_CODES } from 'node:http'
import { constantCase } from '../definition/names.js'
import { isObject } from '../helpers/objects.js'
import { type AppError, defineError, type ErrorFactory } from './define-error.js'
import { errors } from './errors.js'

const vouchedFor = new WeakSet<object>()

/** Says that a plugin threw this to refuse the request. */
export function markAsRefusal(thrown: unknown): void {
  if (isObject(thrown)) vouchedFor.add(thrown)
}

const kinds = new Map<number, ErrorFactory<string, { reason: string }>>()

/** Duet's own code for the status, or else one made from its name, as in `GONE`. */
function kindFor(status: number): ErrorFactory<string, { reason: string }> {
  // These codes say more than their statuses do.
  const builtIn = [errors.versionMismatch.status, errors.idempotencyMismatch.status].includes(status)
    ? undefined
    : Object.values(errors).find((kind) => kind.status === status)
  const kind =
    kinds.get(status) ??
    defineError({
      code: builtIn?.code ?? constantCase(STATUS_CODES[status]?.replace("'", '') ?? `Status ${status}`),
      status,
      level: builtIn?.level,
      message: ({ reason }: { reason: string }) => reason,
    })
  kinds.set(status, kind)
  return kind
}

function inherits(value: object | null, className: string): boolean {
  const parent = value && Reflect.getPrototypeOf(value)
  return parent !== null && (parent.constructor.name === className || inherits(parent, className))
}

export function asRefusal(thrown: unknown): AppError | undefined {
  if (!isObject(thrown)) return undefined
  const { statusCode: status, name, code, message } = thrown
  if (typeof status !== 'number' || !Number.isInteger(status) || status < 400 || status > 499)
    return undefined
  const isFastifys =
    thrown instanceof Error && String(name).startsWith('Fastify') && String(code).startsWith('FST_')
  // The http-errors package, behind @fastify/sensible and @fastify/static.
  const isExposed = thrown instanceof Error && thrown.expose === true && thrown.status === status
  if (!isFastifys && !isExposed && !vouchedFor.has(thrown)) return undefined
  // http-errors can also put a status on some other error, whose message was not written for a client.
  const isForClient = typeof message === 'string' && (!isExposed || inherits(thrown, 'HttpError'))
  return kindFor(status)({
    reason: isForClient ? message : (STATUS_CODES[status] ?? 'Refused'),
    cause: thrown,
  })
}
