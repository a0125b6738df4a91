import { err, ok, type Result } from 'neverthrow'
import type { AppError } from '../errors/define-error.js'
import { errors } from '../errors/errors.js'
import { isList, isPlainObject } from '../helpers/objects.js'
import { functionOr } from '../helpers/options.js'
import { readCondition, type Tests, toTest } from '../lists/conditions.js'
import type { Ctx, CurrentUser } from '../request/ctx.js'
import type { Entity } from './entity.js'

/** Fields and the values that they must equal. */
export type Where = Readonly<Record<string, unknown>>

/** `owner` is the record's creator, or an admin. A function is asked about logged-in users only. */
export type NamedRule = 'public' | 'user' | 'owner' | 'admin'

/** The rule of a hand-written route or field. */
export type CallerRule = 'public' | 'user' | 'admin' | ((user: CurrentUser) => boolean)

export type WriteRule<Subject> = NamedRule | ((user: CurrentUser, subject: Subject) => boolean)

/** Nothing is of this type. It keeps the compiler from widening `'OPEN'` to a string before it knows the fields. */
type KeepLiterals = Record<string, '' | readonly ''[]> & { [impossible]: true }

declare const impossible: unique symbol

/** A function gives all, none, or the records that match any of its conditions, which go into the query. */
export type ReadRule<Condition> =
  | NamedRule
  | ((user: CurrentUser) => boolean | Condition | KeepLiterals | readonly (Condition | KeepLiterals)[])

export const callerRule = functionOr('public', 'user', 'admin')

const EVERYTHING: readonly Tests[] = [[]]

export function permit<Subject extends Where>(
  ctx: Ctx,
  rule: WriteRule<Subject> | undefined,
  subject: Subject,
): Result<void, AppError> {
  if (rule === 'public' || ctx.isSystem) return ok()
  return ctx.user.andThen((user) => (allows(user, rule, subject) ? ok() : err(errors.forbidden())))
}

function allows<Subject extends Where>(
  user: CurrentUser,
  rule: WriteRule<Subject> | undefined,
  subject: Subject,
): boolean {
  if (typeof rule === 'function') {
    // Only `true` opens: an async rule's promise is truthy whatever it comes to.
    const verdict: unknown = rule(user, subject)
    return verdict === true
  }
  if (rule === undefined) return false
  return rule === 'user' || user.role === 'ADMIN' || (rule === 'owner' && subject.creatorId === user.id)
}

/** A promise or a number has no fields, and a misspelt field has no value, so each could match every record. */
function testsOf(entity: Entity, condition: unknown): Tests {
  const place = `${entity.name}.access.read`
  if (!isPlainObject(condition))
    throw new TypeError(
      `${place} must return true, false, a condition or a list of them, and cannot be async`,
    )
  return Object.entries(condition).map(([name, value]) => {
    const known = readCondition(name, (field) => Object.hasOwn(entity.model.stored, field))
    if (!known) throw new TypeError(`${place} names "${name}", which is no stored field`)
    if (value === undefined) return { op: 'oneOf', field: known.field, values: [] }
    const test = toTest(entity, known, value)
    if (!test) throw new TypeError(`${place} gives "${name}" a value of the wrong type`)
    return test
  })
}

/** The conditions of which a record must meet one for the caller to see it. */
export function readableBy(ctx: Ctx, entity: Entity): Result<readonly Tests[], AppError> {
  const rule = entity.model.access.read
  if (rule === 'public' || ctx.isSystem) return ok(EVERYTHING)
  return ctx.user.map((user) => {
    if (typeof rule !== 'function') {
      if (rule === 'owner' && user.role !== 'ADMIN') return [testsOf(entity, { creatorId: user.id })]
      return allows(user, rule, {}) ? EVERYTHING : []
    }
    const verdict: unknown = rule(user)
    if (typeof verdict === 'boolean') return verdict ? EVERYTHING : []
    return (isList(verdict) ? verdict : [verdict]).map((condition) => testsOf(entity, condition))
  })
}
