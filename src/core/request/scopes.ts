import { z } from 'zod'
import type { AppError } from '../errors/define-error.js'
import { errors } from '../errors/errors.js'
import { Fault } from '../errors/results.js'
import { StartError } from '../errors/start-error.js'
import type { Ctx } from './ctx.js'

/** The scope that holds every other. What names no scope needs it. */
export const ALL_SCOPES = 'all'

/** Stands in place of a scope where any key may come in, since what lies behind checks for itself. */
export const ANY_KEY = '*'

export const scopeName = z
  .string()
  .regex(/^[a-z][a-z0-9_:.-]{0,99}$/, 'write a scope in lower case, as in reports:read')

/** The refusal for a caller whose key lacks the scope. A key that does not hold is no login, and is refused as that. */
export function outOfScope(ctx: Ctx, scope = ALL_SCOPES): AppError | undefined {
  const { identity, isUnscoped } = ctx
  const scopes = identity.key?.scopes
  if (!scopes || isUnscoped || scope === ANY_KEY || scopes.includes(scope) || scopes.includes(ALL_SCOPES))
    return undefined
  return identity.check().isOk()
    ? errors.forbidden({ reason: `This needs a key with the scope ${scope}` })
    : undefined
}

export function requireScope(ctx: Ctx, scope: string | undefined): void {
  const refusal = outOfScope(ctx, scope)
  if (refusal) throw new Fault(refusal)
}

/** Holds for the server's own `Ctx` too, so that no hand-written operation can turn a key into more than a key. */
export function refuseKey(ctx: Ctx, deed: string): void {
  if (ctx.identity.key) throw new Fault(errors.forbidden({ reason: `A key cannot ${deed}. Log in` }))
}

/** The scopes that an app knows. */
export class Scopes {
  readonly #known = new Set([ALL_SCOPES, 'backup', 'metrics'])
  readonly #named = new Map<string, string>()

  get names(): string[] {
    return [...this.#known].sort()
  }

  add(...scopes: string[]): void {
    for (const scope of scopes) this.#known.add(scope)
  }

  /** Notes that `place` names the scope, which a later plugin may yet add. */
  expect(scope: string | undefined, place: string): void {
    if (scope !== undefined && scope !== ANY_KEY && !this.#named.has(scope)) this.#named.set(scope, place)
  }

  check(): void {
    for (const [scope, place] of this.#named) {
      if (this.#known.has(scope)) continue
      throw new StartError(
        `${place}: there is no scope "${scope}". Add it with app.accounts.addScope, or name one of ${this.names.join(', ')}.`,
      )
    }
  }
}
