import { err, ok, type Result } from 'neverthrow'
import type { Ctx, CurrentUser } from '../request/ctx.js'
import type { AppError } from '../errors/define-error.js'
import { errors } from '../errors/errors.js'

/** Fields and the values that they must equal. */
export type Where = Readonly<Record<string, unknown>>

/** `owner` is the record's creator, or an admin. A function is asked about logged-in users only. */
export type NamedRule = 'public' | 'user' | 'owner' | 'admin'

/** The rule of a hand-written route or field. */
export type CallerRule = 'public' | 'user' | 'admin' | ((user: CurrentUser) => boolean)

export type WriteRule<Subject> = NamedRule | ((user: CurrentUser, subject: Subject) => boolean)

/** A function gives all, none, or the records that match any of its conditions, which go into the query. */
export type ReadRule<Condition> =
  NamedRule | ((user: CurrentUser) => boolean | Condition | readonly Condition[])

const EVERYTHING: readonly Where[] = [{}]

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

const isConditionList = (value: Where | readonly Where[]): value is readonly Where[] => Array.isArray(value)

/** The conditions of which a record must meet one for the caller to see it. */
export function readableBy(ctx: Ctx, rule: ReadRule<Where> | undefined): Result<readonly Where[], AppError> {
  if (rule === 'public' || ctx.isSystem) return ok(EVERYTHING)
  return ctx.user.map((user) => {
    if (typeof rule !== 'function') {
      if (rule === 'owner' && user.role !== 'ADMIN') return [{ creatorId: user.id }]
      return allows(user, rule, {}) ? EVERYTHING : []
    }
    const verdict = rule(user)
    if (typeof verdict === 'boolean') return verdict ? EVERYTHING : []
    const conditions = isConditionList(verdict) ? verdict : [verdict]
    // A promise has no fields, so it would match every record.
    if (conditions.some((condition) => condition instanceof Promise))
      throw new TypeError('A read rule cannot be async')
    return conditions.filter((condition) => !Object.values(condition).includes(undefined))
  })
}

export const sameValue = (left: unknown, right: unknown): boolean =>
  left instanceof Date && right instanceof Date ? +left === +right : (left ?? null) === (right ?? null)

export function matches(record: Where, where: Where): boolean {
  for (const name in where) if (!sameValue(record[name], where[name])) return false
  return true
}
