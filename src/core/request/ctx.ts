import { err, type Result } from 'neverthrow'
import type { Entity, RecordMeta, Row } from '../definition/entity.js'
import type { ReadVerdict } from '../definition/read-rule.js'
import type { WriteOptions } from '../definition/service.js'
import type { AppError } from '../errors/define-error.js'
import { errors } from '../errors/errors.js'
import type { Budget } from '../lists/budget.js'
import { Meter } from './meter.js'

/** Augment this with `user: typeof Member`, to type what `defineUser` adds. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- filled by users
export interface Register {}

/** What is stored of a user and is not in `ctx.user`. */
type AccountData =
  'disabled' | 'password' | 'sessionEpoch' | 'keptSession' | 'emailProven' | Exclude<keyof RecordMeta, 'id'>

export type AsCaller<UserRecord> = Readonly<Omit<UserRecord, AccountData>>

export interface PlainUser {
  readonly id: string
  readonly email: string
  readonly name: string
  readonly role: 'ADMIN' | 'MEMBER'
}

export type CurrentUser = Register extends { user: Entity<infer UserRecord> }
  ? AsCaller<UserRecord>
  : PlainUser

export type Role = CurrentUser['role']

/** What a token comes to. */
export interface Credential {
  /** Asked anew each time, so that a revocation also reaches work that is under way. */
  check: () => Result<CurrentUser, AppError>
  /** Whom a genuine token names, for the log. */
  userId?: string
  token?: { id: string; expiresAt: number }
  key?: { id: string; scopes: readonly string[] }
}

/** Who is calling. Shared by every copy of one request's `Ctx`. */
export interface Identity extends Credential {
  meter: Meter
  hasToken?: boolean
  address?: () => string
  /** Set once anything has asked for the user: from then on the answer may depend on the caller. */
  consulted?: boolean
  budget?: Budget
  verdicts?: Map<Entity, ReadVerdict>
  /** Holds back the writes of a request that has an idempotency key. */
  journal?: object
  /** What a commit has changed, by id, for a subscriber's read rule that is to see the store as it was before. */
  undoneIn?: (entity: Entity) => Map<string, { before?: Row; after?: Row }>
}

/** A deleted record as it is to be stored again, with the records that it needs to exist. */
export interface Revived {
  entity: Entity
  row: Row
  links: { entity: Entity; id: string }[]
}

/** What an import gives the first new record of the entity. The rules see none of it. */
export interface Origin {
  entity: Entity
  values: Partial<Pick<RecordMeta, 'id' | 'createdAt' | 'creatorId'>>
  /** In place of a new record: a deleted one, and what comes back with it. */
  revived?: ReadonlyMap<string, Revived>
  /** The write that has taken it, which may run again. */
  takenBy?: object
}

/** The wrappers and listeners that a call is made from. */
export interface Within {
  /** The versions that the wrappers' callers named. Each is met by the first write of its record. */
  expected: readonly (WriteOptions & { id: string; metIn?: object | 'all' })[]
  /** The entities whose changes led here. */
  causes: readonly string[]
  /** How many of a listener's writes are under way. */
  writes?: { open: number }
  origin?: Origin
  /** The version that a restore goes back to. The record may have its files again. */
  earlier?: Row
  /** The entities whose read rules have led here by `via`. */
  followed?: readonly string[]
  /** The call is a rule's lookup. */
  isRule?: boolean
  /** Throws if the route could not show this record in its answer. Then it must not be stored. */
  tryShowing?: (entity: Entity, record: Row) => unknown
}

const OUTSIDE: Within = { expected: [], causes: [] }

export const anonymous = (meter = new Meter()): Identity => ({
  meter,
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
    /** @internal */ readonly isUnscoped = isSystem,
    /** @internal */ readonly within = OUTSIDE,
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
    return new Ctx(this.requestId, this.identity, true, this.transaction, true, this.within)
  }

  /** @internal */
  inTransaction(transaction: object): Ctx {
    return new Ctx(this.requestId, this.identity, this.isSystem, transaction, this.isUnscoped, this.within)
  }

  /** @internal */
  inside(within: Partial<Within>): Ctx {
    const { requestId, identity, isSystem, transaction, isUnscoped } = this
    return new Ctx(requestId, identity, isSystem, transaction, isUnscoped, { ...this.within, ...within })
  }

  /** @internal Under the user's rules, but not the scopes of their key. */
  withoutScopes(): Ctx {
    return new Ctx(this.requestId, this.identity, this.isSystem, this.transaction, true, this.within)
  }

  /** @internal The same request, as if it had brought no token. */
  asStranger(): Ctx {
    return new Ctx(
      this.requestId,
      { ...anonymous(this.identity.meter), address: this.identity.address, journal: this.identity.journal },
      false,
      this.transaction,
      false,
      this.within,
    )
  }
}
