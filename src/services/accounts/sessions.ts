import { err, ok, type Result } from 'neverthrow'
import { z } from 'zod'
import type { Where } from '../../core/definition/access.js'
import { defineEntity } from '../../core/definition/define-entity.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { inOwnTable } from '../../core/definition/own-table.js'
import { toRecord } from '../../core/definition/present.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { deepFreeze, pickBy } from '../../core/helpers/objects.js'
import type { Credential, CurrentUser } from '../../core/request/ctx.js'
import type { Follower } from '../../db/changes/follower.js'
import { deleteWhere, type Store, walk } from '../../db/store/store.js'
import { addedFieldsOf } from './define-user.js'
import { type Held, InUse } from './in-use.js'
import { ApiKey, pruneKeys, type StoredKey, storedKey } from './keys/api-key.js'

export const RevokedToken = inOwnTable(
  'revoked_token',
  defineEntity({ name: 'RevokedToken', fields: { tokenId: z.string(), expiresAt: z.date() } }),
)

export interface Account {
  user: CurrentUser
  disabled: boolean
  epoch: number
  keptSession: unknown
}

export interface TokenFacts {
  id: string
  expiresAt: number
  /** Only Duet's own sessions have one. */
  epoch?: number
}

/** Also when another instance issued the token on news that has not reached this one. */
export const isBehind = ({ isLoaded, isInDoubt, value, version }: Held<Account>, epoch = 0): boolean =>
  version < Infinity && (!isLoaded || isInDoubt || epoch > (value?.epoch ?? -1))

export const refused = (reason: string): Result<never, AppError> => err(errors.unauthenticated({ reason }))

/** All that checking a token or a key needs: the users and keys in use, and every logout. */
export class Sessions implements Follower {
  readonly entities: Entity[]
  readonly accounts: InUse<Account>
  readonly keys: InUse<StoredKey>
  /** Called after anything that may have ended a session. */
  readonly listeners = new Set<() => void>()
  readonly #revokedUntil = new Map<string, number>()
  readonly #callerFields: string[]

  constructor(
    readonly user: Entity,
    /** Outside any transaction, whose writes may never commit. */
    store: () => Store,
  ) {
    this.entities = [user, RevokedToken, ApiKey]
    this.accounts = new InUse(user, (row) => this.#accountOf(row), store, this.#announce)
    this.keys = new InUse(ApiKey, storedKey, store, this.#announce)
    this.#callerFields = ['id', 'email', 'name', 'role', ...addedFieldsOf(user)]
  }

  async accountOf(userId: string): Promise<Held<Account>> {
    const account = this.accounts.hold(userId)
    if (isBehind(account)) await this.accounts.load(account)
    return account
  }

  check(account: Account | undefined, { id, expiresAt, epoch }: TokenFacts): Result<CurrentUser, AppError> {
    if (expiresAt <= Date.now()) return refused('the token has expired')
    if (!account) return refused('the user does not exist')
    if (account.disabled) return refused('the user is disabled')
    if (this.#revokedUntil.has(id)) return refused('the token was logged out')
    if (epoch !== undefined && epoch !== account.epoch && id !== account.keptSession)
      return refused("the user's sessions were ended")
    return ok(account.user)
  }

  /** Holds a caller to a change of their own that has not committed yet, and so is not in memory. */
  anticipate(credential: Credential, entity: Entity, row: Row): void {
    const { check, userId, token, key } = credential
    const account = entity === this.user && row.id === userId ? this.#accountOf(row) : undefined
    if (account && token) credential.check = () => check().andThen(() => this.check(account, token))
    if (entity === RevokedToken && row.tokenId === token?.id)
      credential.check = () => refused('the token was logged out')
    if (entity === ApiKey && row.id === key?.id && row.revoked)
      credential.check = () => refused('the key was revoked')
  }

  /** Frozen, since all of the user's requests share it. */
  callerOf(record: Where): CurrentUser
  callerOf(record: Where): object {
    return deepFreeze(pickBy(record, (_, field) => this.#callerFields.includes(field)))
  }

  isLoggedOut(tokenId: string): boolean {
    return this.#revokedUntil.has(tokenId)
  }

  note(entity: Entity, row: Row): void {
    if (entity === RevokedToken) this.#noteRevocation(row)
    else (entity === ApiKey ? this.keys : this.accounts).note(row)
  }

  forget(entity: Entity, id: string): void {
    if (entity !== RevokedToken) (entity === ApiKey ? this.keys : this.accounts).forget(id)
  }

  #accountOf(row: Row): Account {
    return {
      user: this.callerOf(toRecord(this.user, row)),
      disabled: row.disabled !== false,
      epoch: Number(row.sessionEpoch),
      keptSession: row.keptSession,
    }
  }

  #noteRevocation({ tokenId, expiresAt }: Row): void {
    if (this.#revokedUntil.has(String(tokenId))) return
    this.#revokedUntil.set(String(tokenId), Number(expiresAt))
    this.#announce()
  }

  async load(store: Store): Promise<void> {
    for await (const rows of walk(store, RevokedToken)) for (const row of rows) this.#noteRevocation(row)
    await this.accounts.reload(store)
    await this.keys.reload(store)
    this.#announce()
  }

  /** An expired token is refused anyway, so its revocation can go. */
  async prune(store: Store): Promise<void> {
    const now = Date.now()
    for (const [tokenId, until] of this.#revokedUntil) if (until < now) this.#revokedUntil.delete(tokenId)
    await deleteWhere(store, RevokedToken, ({ expiresAt }) => Number(expiresAt) < now)
    await pruneKeys(store)
  }

  readonly #announce = (): void => {
    for (const listener of this.listeners) listener()
  }
}
