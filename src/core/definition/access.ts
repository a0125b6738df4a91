import type { Result } from 'neverthrow'
import type { AppError } from '../errors/define-error.js'
import { errors } from '../errors/errors.js'
import { Fault, ifFound, isResult, orThrow, type Outcome } from '../errors/results.js'
import { functionOr } from '../helpers/options.js'
import type { Ctx, CurrentUser } from '../request/ctx.js'
import type { Entity } from './entity.js'
import type { ServiceOf } from './service.js'

/** Fields and the values that they must equal. */
export type Where = Readonly<Record<string, unknown>>

/** The last argument of every rule, for looking things up. */
export interface RuleContext {
  /** The caller's request, free of access rules. */
  ctx: Ctx
  service: <E extends Entity>(entity: E) => ServiceOf<E>
}

export type Services = RuleContext['service']

/** A rule answers at once or later, plainly or in a Result. */
export type Verdict<T> = T | Outcome<T> | Promise<T | Result<T, AppError>>

/** `owner` is the record's creator, or an admin. A function is asked about logged-in users only. */
export type NamedRule = 'public' | 'user' | 'owner' | 'admin'

/** The rule of a hand-written route or field. */
export type CallerRule =
  'public' | 'user' | 'admin' | ((user: CurrentUser, context: RuleContext) => Verdict<boolean>)

export type RuleOn<Subject, User = CurrentUser> = (
  user: User,
  subject: Subject,
  context: RuleContext,
) => Verdict<boolean>

export type WriteRule<Subject, User = CurrentUser> = NamedRule | RuleOn<Subject, User>

/** Nothing is of this type. It keeps the compiler from widening `'OPEN'` to a string before it knows the fields. */
type KeepLiterals = Record<string, '' | readonly ''[]> & { [impossible]: true }

declare const impossible: unique symbol

/** A function gives all, none, or the records that match any of its conditions, which go into the query. */
export type ReadRule<Condition, User = CurrentUser> =
  | NamedRule
  | ((
      user: User,
      context: RuleContext,
    ) => Verdict<boolean | Condition | KeepLiterals | readonly (Condition | KeepLiterals)[]>)

export const callerRule = functionOr('public', 'user', 'admin')

/** What a rule's answer comes to. A lookup that found nothing is a no, and any other `Err` is thrown. */
export async function settled(verdict: unknown): Promise<unknown> {
  const answer: unknown = await verdict
  return isResult(answer) ? (ifFound(answer) ?? false) : answer
}

export function passesNamed(user: CurrentUser, rule: NamedRule | undefined, subject: Where = {}): boolean {
  if (rule === undefined) return false
  return rule === 'user' || user.role === 'ADMIN' || (rule === 'owner' && subject.creatorId === user.id)
}

/** Throws a `Fault` unless the caller passes. */
export function permitNamed(ctx: Ctx, rule: NamedRule | undefined, subject?: Where): void {
  if (rule === 'public' || ctx.isSystem) return
  if (!passesNamed(orThrow(ctx.user), rule, subject)) throw new Fault(errors.forbidden())
}

/** Only `true` opens. */
export const passesRule = async <Subject>(
  ctx: Ctx,
  rule: RuleOn<Subject>,
  subject: Subject,
  service: Services,
): Promise<boolean> =>
  ctx.isSystem || (await settled(rule(orThrow(ctx.user), subject, { ctx: ctx.asSystem(), service }))) === true

export async function permit<Subject extends Where>(
  ctx: Ctx,
  rule: WriteRule<Subject> | undefined,
  subject: Subject,
  service: Services,
): Promise<void> {
  if (typeof rule !== 'function') permitNamed(ctx, rule, subject)
  else if (!(await passesRule(ctx, rule, subject, service))) throw new Fault(errors.forbidden())
}

export const permitCaller = (ctx: Ctx, rule: CallerRule, service: Services): Promise<void> =>
  permit(
    ctx,
    typeof rule === 'function' ? (user, _subject, context) => rule(user, context) : rule,
    {},
    service,
  )
