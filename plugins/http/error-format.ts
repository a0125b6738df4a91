import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import type { Issue } from '../../src/core/errors/errors.js'
import { StartError } from '../../src/core/errors/start-error.js'
import { aFunction, checkOptions, options } from '../../src/core/helpers/options.js'
import { DUET } from '../../src/core/request/keys.js'
import type { PublicError } from '../../src/core/request/request-record.js'

const FORMAT = Symbol('error format')

/** All that a client may learn of an error. */
export interface ShownError {
  code: string
  status: number
  message: string
  requestId: string
  /** Empty unless validation failed. */
  issues: Issue[]
  details?: unknown
  /** In a batch, the place of the member that failed. */
  index?: unknown
}

export interface ErrorFormat<Body = unknown> {
  body(error: ShownError): NoInfer<Body>
  /** From 400 to 599. The error's own by default. */
  status?(kind: { code: string; status: number }): number
  /** Describes the body in the OpenAPI document. */
  schema?: z.ZodType<Body>
}

declare module 'fastify' {
  interface FastifyInstance {
    /** Gives the REST routes of this plugin, and of those inside it, another error body. */
    formatErrors<Body = unknown>(format: ErrorFormat<Body>): void
    /** @internal */
    [FORMAT]?: ErrorFormat
  }
}

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    errorFormatOf(scope: FastifyInstance): ErrorFormat | undefined
  }
}

const formatOptions = options({
  body: aFunction,
  status: aFunction.optional(),
  schema: z.instanceof(z.core.$ZodType, { error: 'must be a zod schema' }).optional(),
})

export function addErrorFormats(app: FastifyInstance): void {
  app[DUET].errorFormatOf = (scope) => scope[FORMAT]
  app.decorate('formatErrors', function (this: FastifyInstance, format: ErrorFormat) {
    checkOptions('formatErrors', formatOptions, format)
    if (Object.hasOwn(this, FORMAT))
      throw new StartError('formatErrors: this plugin has a format already. Give each a plugin of its own.')
    // A scope inherits from the one around it.
    this[FORMAT] = format
  })
}

/** Throws if the program's functions do, or give what cannot be sent. */
export function formatted(
  format: ErrorFormat,
  { status, message, members }: PublicError,
): { status: number; body: string } {
  const { code, req_id: requestId, issues = [], details, index } = members
  const body = format.body({ code, status, message, requestId, issues, details, index })
  const chosen = format.status?.({ code, status }) ?? status
  if (body === undefined || body instanceof Promise)
    throw new TypeError('formatErrors.body must return the body, and cannot be async')
  if (!Number.isInteger(chosen) || chosen < 400 || chosen > 599)
    throw new TypeError('formatErrors.status must return a status from 400 to 599')
  return { status: chosen, body: JSON.stringify(body) }
}
