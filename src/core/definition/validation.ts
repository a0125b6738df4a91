import { err, ok, type Result } from 'neverthrow'
import { z } from 'zod'
import type { AppError } from '../errors/define-error.js'
import { errors, type Grounds, type Issue } from '../errors/errors.js'
import { isList, isObject, isRecord, mapValues, pickBy } from '../helpers/objects.js'
import { DATE_FORM } from '../kinds/date.js'
import { InputPreparation, MAX_ISSUES, type Reading } from './prepare-input.js'
import type { Shape } from './shape.js'

// zod collects every fault before it stops, and overflows the stack on a few hundred thousand.
export const MAX_LIST_ITEMS = 10_000

export const invalid = (issues: Issue[], grounds?: Grounds): AppError =>
  errors.validationFailed({ ...grounds, issues: issues.slice(0, MAX_ISSUES) })

export const noSuch = (entity: string): Omit<Issue, 'path'> => ({
  code: 'unknown_reference',
  message: `There is no such ${entity}`,
})

export const hasIssues = (error: AppError): error is AppError & { issues: Issue[] } =>
  error.code === 'VALIDATION_FAILED' && 'issues' in error && isList(error.issues)

export const mergeInvalid = (parts: AppError[]): AppError =>
  invalid(parts.filter(hasIssues).flatMap(({ issues }) => issues))

/** zod speaks of Date objects and of formats by name, which tells a client nothing. A schema's own message wins. */
const explainDates: z.core.$ZodErrorMap = (issue) => {
  if (issue.code === 'invalid_type' && issue.expected === 'date') return DATE_FORM
  if (issue.code !== 'invalid_format' || issue.format !== 'datetime') return undefined
  const { offset, precision }: Record<string, unknown> = { ...issue.inst?._zod.def }
  const form = offset ? DATE_FORM : 'Send a date and time in ISO 8601, in UTC, as in 2024-05-01T10:00:00Z'
  if (typeof precision !== 'number') return form
  return `${form}, but with ${precision < 0 ? 'no seconds' : `${precision} digits after the seconds`}`
}

function toIssue(issue: z.core.$ZodIssue): Issue {
  const path = issue.path.map((step) => (typeof step === 'number' ? step : String(step)))
  if (issue.code === 'custom') {
    const { code, details }: Record<string, unknown> = issue.params ?? {}
    const custom = { path, code: typeof code === 'string' ? code : 'custom', message: issue.message }
    return details === undefined ? custom : { ...custom, details }
  }
  if (issue.code === 'invalid_union' && issue.message === 'Invalid input') {
    const alternatives = issue.errors.map((faults) => faults.map((fault) => fault.message).join(' and '))
    return {
      path,
      code: issue.code,
      message: `No alternative fits: ${[...new Set(alternatives)].join('; ')}`,
    }
  }
  return { path, code: issue.code, message: issue.message }
}

function listItemsIn(value: unknown, depth = 0): number {
  if (typeof value !== 'object' || value === null || depth > 100) return 0
  return Object.values(value).reduce(
    (count: number, inner) => count + listItemsIn(inner, depth + 1),
    isList(value) ? value.length : 0,
  )
}

interface Validation extends Reading {
  /** Faults that the caller has found, to be reported with the others. */
  knownIssues?: Issue[]
}

/** Gives the parsed value, or VALIDATION_FAILED with every fault. */
export async function validate(
  shape: Shape,
  input: unknown,
  { knownIssues = [], ...reading }: Validation = {},
): Promise<Result<unknown, AppError>> {
  if (listItemsIn(input) > MAX_LIST_ITEMS) {
    return err(
      invalid([
        { path: [], code: 'too_big', message: `The input holds more than ${MAX_LIST_ITEMS} list items` },
      ]),
    )
  }
  const preparation = new InputPreparation(reading)
  const parsed = await z.safeParseAsync(shape.schema, preparation.prepare(shape, input), {
    error: explainDates,
  })
  const { issues } = preparation
  if (!parsed.success) issues.unshift(...parsed.error.issues.slice(0, MAX_ISSUES).map(toIssue))
  issues.push(...knownIssues)
  return issues.length > 0 ? err(invalid(issues)) : ok(parsed.data)
}

export async function validateFields(
  shape: Shape,
  input: unknown,
  validation?: Validation,
): Promise<Result<Record<string, unknown>, AppError>> {
  return (await validate(shape, input, validation)).map((value) => (isObject(value) ? value : {}))
}

/** A misspelt `ifVersion` or `filter` would reach more than was meant. */
export function unknownOptions(given: unknown, known: string[]): Issue[] {
  const allowed = `The options are ${known.join(', ')}`
  if (!isRecord(given)) return [{ path: [], code: 'invalid_type', message: `Give an object. ${allowed}` }]
  return Object.keys(given)
    .filter((name) => !known.includes(name))
    .map((name) => ({ path: [name], code: 'unknown_option', message: `Unknown option. ${allowed}` }))
}

/** zod fills in defaults, but in an update or a filter a field that is left out means nothing. */
export function onlyGiven(input: unknown, parsed: Record<string, unknown>): Record<string, unknown> {
  const given = pickBy(isObject(input) ? input : {}, (value) => value !== undefined)
  return mapValues(given, (_, field) => parsed[field] ?? null)
}
