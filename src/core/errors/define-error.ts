import { z } from 'zod'
import { isObject } from '../helpers/objects.js'
import { aFunction, checkOptions, oneOf, options } from '../helpers/options.js'

export type LogLevel = 'info' | 'warn' | 'error'

const KIND = Symbol('error kind')

export interface ErrorKind<Code extends string = string> {
  readonly code: Code
  readonly status: number
  readonly level: LogLevel
  readonly logRate: number
}

/** What a client may see of an error. */
export interface ErrorFace {
  message: string
  details?: Record<string, unknown>
}

/** A plain value, tagged by `code`. Only a factory from `defineError` can make one. */
export interface AppError<Code extends string = string> {
  readonly code: Code
  readonly cause?: unknown
  readonly [KIND]: { kind: ErrorKind; face: () => ErrorFace }
}

export interface ErrorDefinition<Code extends string, Fields> {
  code: Code
  status: number
  message: string | ((fields: Fields) => string)
  /** The only fields that reach the client. All of them reach the log. */
  details?: (fields: Fields) => Record<string, unknown> | undefined
  /** By default `error` from status 500 on, and `warn` below. */
  level?: LogLevel
  /** The share of these errors, from 0 to 1, whose cause is logged. */
  logRate?: number
}

type FactoryArguments<Fields> = object extends Fields
  ? [fields?: Fields & { cause?: unknown }]
  : [fields: Fields & { cause?: unknown }]

export interface ErrorFactory<Code extends string, Fields> extends ErrorKind<Code> {
  (...fields: FactoryArguments<Fields>): AppError<Code> & Readonly<Fields>
}

const errorOptions = options({
  code: z.string().regex(/^[A-Z][A-Z0-9_]*$/, 'write it in CONSTANT_CASE'),
  status: z
    .number()
    .refine(
      (status) => Number.isInteger(status) && status >= 400 && status <= 599,
      'must be from 400 to 599',
    ),
  message: z.union([z.string(), aFunction], 'must be a string or a function'),
  details: aFunction.optional(),
  level: oneOf('info', 'warn', 'error').optional(),
  logRate: z
    .number()
    .refine((rate) => rate >= 0 && rate <= 1, 'must be from 0 to 1')
    .optional(),
})

export function defineError<const Code extends string, Fields extends object = object>(
  definition: ErrorDefinition<Code, Fields>,
): ErrorFactory<Code, Fields>
export function defineError(definition: ErrorDefinition<string, object>): ErrorFactory<string, object> {
  const given: unknown = definition
  checkOptions(`Error ${isObject(given) ? String(given.code) : 'definition'}`, errorOptions, given, ': ')
  const { code, status, message, details, logRate = 1 } = definition
  const kind: ErrorKind = {
    code,
    status,
    logRate,
    level: definition.level ?? (status >= 500 ? 'error' : 'warn'),
  }
  const create = (fields: object = {}): AppError => {
    const face = (): ErrorFace => ({
      message: typeof message === 'string' ? message : message(fields),
      details: details?.(fields),
    })
    return { ...fields, code, [KIND]: { kind, face } }
  }
  return Object.assign(create, kind)
}

export const isAppError = (value: unknown): value is AppError =>
  typeof value === 'object' && value !== null && KIND in value

export const kindOf = (error: AppError): ErrorKind => error[KIND].kind

export const faceOf = (error: AppError): ErrorFace => error[KIND].face()
