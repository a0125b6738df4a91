import { type AppError, defineError } from './define-error.js'

export interface Issue {
  /** In an import, as a spreadsheet numbers it. */
  row?: number
  path: (string | number)[]
  code: string
  message: string
  details?: unknown
}

/** Written by the server for the client: it must not quote the input. */
interface Reason {
  reason: string
}

/** What the log says of a refusal. No client sees any of it. */
export interface Grounds {
  why?: string
  entity?: string
  id?: string
  /** As in `Ticket.access.update`. */
  rule?: string
  field?: string
  /** The id of the user whom it is about, who need not be the caller. */
  account?: string
  email?: string
}

const reason = (fields: Reason): string => fields.reason

function summarise({ issues }: Grounds & { issues: Issue[] }): string {
  const [first, ...others] = issues
  if (!first) return 'The input is not valid'
  const place = first.path.length > 0 ? `${first.path.join('.')}: ` : ''
  return `${first.row === undefined ? '' : `Row ${first.row}: `}${place}${first.message}${others.length > 0 ? ` (and ${others.length} more)` : ''}`
}

/** Says that the write behind this error may have been stored all the same. */
export const withUnknownOutcome = (error: AppError): AppError & { outcome: 'unknown' } => ({
  ...error,
  outcome: 'unknown',
})

/** The built-in kinds of error. The first of each status is the general one, which a plugin's refusal gets. */
export const errors = {
  badRequest: defineError({ code: 'BAD_REQUEST', status: 400, message: reason }),
  validationFailed: defineError({ code: 'VALIDATION_FAILED', status: 400, message: summarise }),
  queryTooComplex: defineError({ code: 'QUERY_TOO_COMPLEX', status: 400, message: reason }),
  unauthenticated: defineError<'UNAUTHENTICATED', Partial<Reason> & Grounds>({
    code: 'UNAUTHENTICATED',
    status: 401,
    message: 'Log in first',
  }),
  loginFailed: defineError<'LOGIN_FAILED', Grounds>({
    code: 'LOGIN_FAILED',
    status: 401,
    message: 'Wrong email or password',
  }),
  forbidden: defineError({
    code: 'FORBIDDEN',
    status: 403,
    message: (fields: Partial<Reason> & Grounds) => fields.reason ?? 'You may not do this',
  }),
  notFound: defineError({
    code: 'NOT_FOUND',
    status: 404,
    level: 'info',
    message: ({ entity }: Grounds & { entity: string }) => `${entity} not found`,
  }),
  persistedQueryNotFound: defineError({
    code: 'PERSISTED_QUERY_NOT_FOUND',
    status: 404,
    level: 'info',
    // Clients look for this very word.
    message: 'PersistedQueryNotFound',
  }),
  methodNotAllowed: defineError({ code: 'METHOD_NOT_ALLOWED', status: 405, message: reason }),
  requestTimeout: defineError<'REQUEST_TIMEOUT', Grounds>({
    code: 'REQUEST_TIMEOUT',
    status: 408,
    message: 'The request arrived too slowly',
  }),
  conflict: defineError({
    code: 'CONFLICT',
    status: 409,
    message: ({ reason }: Reason & Grounds & { fields?: readonly string[] }) => reason,
    details: ({ fields }) => fields && { fields },
  }),
  versionMismatch: defineError({
    code: 'VERSION_MISMATCH',
    status: 412,
    message: ({ version }: Grounds & { version: number }) => `The record is at version ${version}`,
  }),
  payloadTooLarge: defineError<'PAYLOAD_TOO_LARGE', Grounds & { advice?: string }>({
    code: 'PAYLOAD_TOO_LARGE',
    status: 413,
    message: ({ advice }) => `The body is too large${advice ? `. ${advice}` : ''}`,
  }),
  transactionTooLarge: defineError({
    code: 'TRANSACTION_TOO_LARGE',
    status: 413,
    message: ({ limit, advice }: { limit: number; advice?: string }) =>
      `This passes the limit of ${Math.floor(limit / 2 ** 20)} MiB for one transaction, and none of it was stored. ` +
      (advice ??
        'Write in smaller parts. Before you delete a record that so many others refer to, delete or change those in parts'),
    details: ({ limit }) => ({ limit }),
  }),
  unsupportedMediaType: defineError({ code: 'UNSUPPORTED_MEDIA_TYPE', status: 415, message: reason }),
  idempotencyMismatch: defineError<'IDEMPOTENCY_MISMATCH', Grounds>({
    code: 'IDEMPOTENCY_MISMATCH',
    status: 422,
    message: 'This Idempotency-Key was used for another request',
  }),
  rateLimited: defineError({
    code: 'RATE_LIMITED',
    status: 429,
    message: ({ retryAfter, advice }: Grounds & { retryAfter: number; advice?: string }) =>
      advice ??
      `Too many requests. Try again in ${retryAfter > 60 ? `${Math.ceil(retryAfter / 60)} minutes` : `${retryAfter} s`}`,
  }),
  headersTooLarge: defineError({
    code: 'HEADERS_TOO_LARGE',
    status: 431,
    message: 'The headers are too large',
  }),
  internal: defineError({ code: 'INTERNAL', status: 500, message: 'Internal error' }),
  unavailable: defineError<'UNAVAILABLE', Partial<Reason>>({
    code: 'UNAVAILABLE',
    status: 503,
    message: 'The service is unavailable. Try again shortly',
  }),
  storeFull: defineError<'STORE_FULL', Grounds>({
    code: 'STORE_FULL',
    status: 507,
    message: 'The store is full',
  }),
}
