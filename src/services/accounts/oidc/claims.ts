import type { RuleContext, Verdict } from '../../../core/definition/access.js'
import type { CurrentUser } from '../../../core/request/ctx.js'

/** What an identity provider says of a user. */
export interface ProviderClaims {
  iss: string
  sub: string
  [claim: string]: unknown
}

/** Refuses the user with false or a reason, accepts them, or gives the values that their record is to have. */
export type MapClaims = (
  claims: ProviderClaims,
  context: RuleContext,
) => Verdict<boolean | string | Partial<Omit<CurrentUser, 'id' | 'email'>>>
