import type { Result } from 'neverthrow'
import type { AppError } from '../errors/define-error.js'
import { errors, type Grounds } from '../errors/errors.js'
import { Fault, ifFound, isResult, orThrow, type Outcome } from '../errors/results.js'
import { kindOfValue } from '../helpers/objects.js'
import { functionOr } from '../helpers/options.js'
import type { Ctx, CurrentUser } from '../request/ctx.js'
import type { Entity } from './entity.js'
import type { ServiceOf } from './service.js'
import type { Via } from './via.js'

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

export type RuleOn<Subject, User = CurrentUser, Context = RuleContext> = (
  user: User,
  subject: Subject,
  context: Context,
) => Verdict<boolean>

/** The rule of one field. It also learns the value that the caller wants to set. */
export type FieldRule<Subject, User = CurrentUser, Value = unknown> = RuleOn<
  Subject,
  User,
  RuleContext & { value: Value }
>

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
    ) => Verdict<boolean | Condition | Via | KeepLiterals | readonly (Condition | Via | KeepLiterals)[]>)

export const callerRule = functionOr('public', 'user', 'admin')

/** What a rule's answer comes to. A lookup that found nothing is a no, and any other `Err` is thrown. */
export async function settled(verdict: unknown): Promise<unknown> {
  const answer: unknown = await verdict
  return isResult(answer) ? settled(ifFound(answer) ?? false) : answer
}

export function passesNamed(user: CurrentUser, rule: NamedRule | undefined, subject: Where = {}): boolean {
  if (rule === undefined) return false
  return rule === 'user' || user.role === 'ADMIN' || (rule === 'owner' && subject.creatorId === user.id)
}

/** The `ctx` of a rule's lookups. */
export const ruleContext = (ctx: Ctx, service: Services): RuleContext => ({
  ctx: ctx.asSystem().inside({ isRule: true }),
  service,
})

const WHY_NOT = {
  admin: 'it is for admins',
  owner: 'it is for the owner and admins',
  none: 'there is no such rule',
}

/** Throws a `Fault` unless the caller passes. */
export function permitNamed(ctx: Ctx, rule: NamedRule | undefined, grounds: Grounds, subject?: Where): void {
  if (rule === 'public' || ctx.isSystem || passesNamed(orThrow(ctx.user), rule, subject) || rule === 'user')
    return
  throw new Fault(errors.forbidden({ ...grounds, why: WHY_NOT[rule ?? 'none'] }))
}

/** Why the rule refuses the caller, if it does. Only `true` opens. */
export async function askRule<Subject, Context extends RuleContext>(
  ctx: Ctx,
  rule: RuleOn<Subject, CurrentUser, Context>,
  subject: Subject,
  context: Context,
): Promise<string | undefined> {
  if (ctx.isSystem) return undefined
  const answer: unknown = await rule(orThrow(ctx.user), subject, context)
  const verdict = await settled(answer)
  if (verdict === true) return undefined
  if (isResult(answer) && answer.isErr()) return 'a lookup of the rule found nothing'
  return verdict === false
    ? 'the rule gave false'
    : `the rule gave ${kindOfValue(verdict)}, and only true opens`
}

export const passesRule = async <Subject>(
  ctx: Ctx,
  rule: RuleOn<Subject>,
  subject: Subject,
  service: Services,
): Promise<boolean> => (await askRule(ctx, rule, subject, ruleContext(ctx, service))) === undefined

export async function permit<Subject extends Where>(
  ctx: Ctx,
  rule: WriteRule<Subject> | undefined,
  subject: Subject,
  service: Services,
  grounds: Grounds,
): Promise<void> {
  if (typeof rule !== 'function') permitNamed(ctx, rule, grounds, subject)
  const why = typeof rule === 'function' && (await askRule(ctx, rule, subject, ruleContext(ctx, service)))
  if (why) throw new Fault(errors.forbidden({ ...grounds, why }))
}

/** `place` names the route or the field. */
export const permitCaller = (ctx: Ctx, rule: CallerRule, service: Services, place: string): Promise<void> =>
  permit(
    ctx,
    typeof rule === 'function' ? (user, _subject, context) => rule(user, context) : rule,
    {},
    service,
    { rule: `${place}: access` },
  )
