import { err, type Result } from 'neverthrow'
import type { AppError } from '../errors/define-error.js'
import { errors } from '../errors/errors.js'
import type { Budget } from '../lists/budget.js'

export type Role = 'ADMIN' | 'MEMBER'

export interface CurrentUser {
  readonly id: string
  readonly email: string
  readonly name: string
  readonly role: Role
}

/** Who is calling. Shared by every copy of one request's `Ctx`. */
export interface Identity {
  /** Asked anew each time, so that a revocation also reaches work that is under way. */
  check: () => Result<CurrentUser, AppError>
  /** Whom a genuine token names, for the log. */
  userId?: string
  token?: { id: string; expiresAt: number }
  address?: () => string
  /** Set once anything has asked for the user: from then on the answer may depend on the caller. */
  consulted?: boolean
  budget?: Budget
}

export const anonymous = (): Identity => ({
  check: () => err(errors.unauthenticated({ reason: 'no token' })),
})

/** What a service knows of the request that it serves. */
export class Ctx {
  /** @internal */
  constructor(
    requestId: string,
    /** @internal */ public identity: Identity,
    /** @internal */ readonly isSystem = false,
    /** @internal */ readonly transaction?: object,
  ) {
    this.requestId = requestId
  }

  readonly requestId: string

  /** A missing or bad token is an error only for code that asks for the user. */
  get user(): Result<CurrentUser, AppError> {
    this.identity.consulted = true
    return this.identity.check()
  }

  /** The same request, free of access rules and able to set hidden and read-only fields. */
  asSystem(): Ctx {
    return new Ctx(this.requestId, this.identity, true, this.transaction)
  }

  /** @internal */
  inTransaction(transaction: object): Ctx {
    return new Ctx(this.requestId, this.identity, this.isSystem, transaction)
  }
}
