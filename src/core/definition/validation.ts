import { err, ok, type Result } from 'neverthrow'
import { z } from 'zod'
import type { AppError } from '../errors/define-error.js'
import { errors, type Issue } from '../errors/errors.js'
import { isList, isObject } from '../helpers/objects.js'
import type { Shape } from './shape.js'

const MAX_ISSUES = 100
// zod collects every fault before it stops, and overflows the stack on a few hundred thousand.
const MAX_LIST_ITEMS = 10_000
const MAX_NAME_LENGTH = 100
const INT_LIMIT = 2 ** 31

const isoTime = z.iso.datetime({ offset: true })

type Path = Issue['path']

export const invalid = (issues: Issue[]): AppError =>
  errors.validationFailed({ issues: issues.slice(0, MAX_ISSUES) })

export const hasIssues = (error: AppError): error is AppError & { issues: Issue[] } =>
  error.code === 'VALIDATION_FAILED' && 'issues' in error && isList(error.issues)

export const mergeInvalid = (parts: AppError[]): AppError =>
  invalid(parts.filter(hasIssues).flatMap(({ issues }) => issues))

/**
 * Turns JSON into what the zod schema expects, and reports what zod would let through: unknown fields at any
 * depth, whole numbers that GraphQL could not return, and text that UTF-8 cannot hold.
 */
function prepare(shape: Shape, value: unknown, path: Path, issues: Issue[]): unknown {
  const report = (code: string, message: string, at = path): void => {
    if (issues.length < MAX_ISSUES) issues.push({ path: at, code, message })
  }
  // GraphQL has one word for both "null" and "left out".
  if (value === null && shape.optional && !shape.nullable) return undefined
  if (value === undefined) return shape.nullable && !shape.optional && !shape.makeDefault ? null : undefined

  if (typeof value === 'string') {
    if (!value.isWellFormed()) report('invalid_text', 'The text holds half of a surrogate pair')
    return shape.kind === 'date' && isoTime.safeParse(value).success ? new Date(value) : value
  }
  if (shape.kind === 'integer' && typeof value === 'number' && (value >= INT_LIMIT || value < -INT_LIMIT)) {
    report('out_of_range', 'A whole number must fit in 32 bits')
  }
  if (shape.kind === 'list' && isList(value)) {
    return value.map((item, index) => prepare(shape.item, item, [...path, index], issues))
  }
  if (shape.kind !== 'object' || !isObject(value)) return value

  for (const name of Object.keys(value)) {
    if (Object.hasOwn(shape.fields, name) || value[name] === undefined) continue
    report('unknown_field', 'Unknown or read-only field', [...path, name.slice(0, MAX_NAME_LENGTH)])
  }
  const prepared: Record<string, unknown> = {}
  for (const [name, field] of Object.entries(shape.fields)) {
    const fieldValue = prepare(field, value[name], [...path, name], issues)
    if (fieldValue !== undefined) prepared[name] = fieldValue
  }
  return prepared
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

function listItemsIn(value: unknown): number {
  if (typeof value !== 'object' || value === null) return 0
  return Object.values(value).reduce(
    (count: number, inner) => count + listItemsIn(inner),
    isList(value) ? value.length : 0,
  )
}

/** Gives the parsed value, or VALIDATION_FAILED with every fault, those in `knownIssues` included. */
export async function validate(
  shape: Shape,
  input: unknown,
  knownIssues: Issue[] = [],
): Promise<Result<unknown, AppError>> {
  if (listItemsIn(input) > MAX_LIST_ITEMS) {
    return err(
      invalid([
        { path: [], code: 'too_big', message: `The input holds more than ${MAX_LIST_ITEMS} list items` },
      ]),
    )
  }
  const issues: Issue[] = []
  const parsed = await z.safeParseAsync(shape.schema, prepare(shape, input, [], issues))
  if (!parsed.success) issues.unshift(...parsed.error.issues.slice(0, MAX_ISSUES).map(toIssue))
  issues.push(...knownIssues)
  return issues.length > 0 ? err(invalid(issues)) : ok(parsed.data)
}

export async function validateFields(
  shape: Shape,
  input: unknown,
  knownIssues?: Issue[],
): Promise<Result<Record<string, unknown>, AppError>> {
  return (await validate(shape, input, knownIssues)).map((value) => (isObject(value) ? value : {}))
}
