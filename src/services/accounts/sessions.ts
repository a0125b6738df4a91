import { err, ok, type Result } from 'neverthrow'
import { z } from 'zod'
import type { Where } from '../../core/definition/access.js'
import { defineEntity } from '../../core/definition/define-entity.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { deepFreeze, pickBy } from '../../core/helpers/objects.js'
import type { Credential, CurrentUser } from '../../core/request/ctx.js'
import type { Follower } from '../../db/changes/follower.js'
import { deleteWhere, type Store, walk } from '../../db/store/store.js'
import { addedFieldsOf } from './define-user.js'
import { ApiKey, KeyRing } from './keys/key-ring.js'
import { inOwnTable } from '../../core/definition/own-table.js'

export const RevokedToken = inOwnTable(
  'revoked_token',
  defineEntity({ name: 'RevokedToken', fields: { tokenId: z.string(), expiresAt: z.date() } }),
)

interface Account {
  user: CurrentUser
  version: number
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

export const refused = (reason: string): Result<never, AppError> => err(errors.unauthenticated({ reason }))

/** All that checking a token or a key needs, held in memory and kept in step with the database. */
export class Sessions implements Follower {
  readonly entities: Entity[]
  readonly keys = new KeyRing()
  /** Called after anything that may have ended a session. */
  readonly listeners = new Set<() => void>()
  readonly #accounts = new Map<string, Account | 'deleted'>()
  readonly #revokedUntil = new Map<string, number>()
  readonly #callerFields: string[]

  constructor(readonly user: Entity) {
    this.entities = [user, RevokedToken, ApiKey]
    this.#callerFields = ['id', 'email', 'name', 'role', ...addedFieldsOf(user)]
  }

  check(userId: string, token: TokenFacts): Result<CurrentUser, AppError> {
    return this.#judge(this.#accounts.get(userId), token)
  }

  #judge(
    account: Account | 'deleted' | undefined,
    { id, expiresAt, epoch }: TokenFacts,
  ): Result<CurrentUser, AppError> {
    if (expiresAt <= Date.now()) return refused('the token has expired')
    if (!account || account === 'deleted') return refused('the user does not exist')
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
    if (account && token) credential.check = () => check().andThen(() => this.#judge(account, token))
    if (entity === RevokedToken && row.tokenId === token?.id)
      credential.check = () => refused('the token was logged out')
    if (entity === ApiKey && row.id === key?.id && row.revoked)
      credential.check = () => refused('the key was revoked')
  }

  /** True when another instance issued the token on news that has not reached this one. */
  isBehind(userId: string, epoch = 0): boolean {
    const account = this.#accounts.get(userId)
    return account !== 'deleted' && epoch > (account?.epoch ?? -1)
  }

  /** Frozen, since all of the user's requests share it. */
  callerOf(record: Where): CurrentUser
  callerOf(record: Where): object {
    return deepFreeze(pickBy(record, (_, field) => this.#callerFields.includes(field)))
  }

  isLoggedOut(tokenId: string): boolean {
    return this.#revokedUntil.has(tokenId)
  }

  knows(userId: string): boolean {
    return typeof this.#accounts.get(userId) === 'object'
  }

  /** The same change arrives from the writer and from the feed, in any order. */
  note(entity: Entity, row: Row): void {
    const isNews =
      entity === ApiKey
        ? this.keys.note(row)
        : entity === RevokedToken
          ? this.#noteRevocation(row)
          : this.#noteUser(row)
    if (isNews) this.#announce()
  }

  forget(entity: Entity, id: string): void {
    if (entity !== this.user) return
    this.#accounts.set(id, 'deleted')
    this.#announce()
  }

  #noteUser(row: Row): boolean {
    const known = this.#accounts.get(row.id)
    if (known === 'deleted' || row.version <= (known?.version ?? 0)) return false
    this.#accounts.set(row.id, this.#accountOf(row))
    return known !== undefined
  }

  #accountOf(row: Row): Account {
    return {
      user: this.callerOf(toRecord(this.user, row)),
      version: row.version,
      disabled: row.disabled !== false,
      epoch: Number(row.sessionEpoch),
      keptSession: row.keptSession,
    }
  }

  #noteRevocation({ tokenId, expiresAt }: Row): boolean {
    const isNews = !this.#revokedUntil.has(String(tokenId))
    this.#revokedUntil.set(String(tokenId), Number(expiresAt))
    return isNews
  }

  async load(store: Store): Promise<void> {
    // What was held before and is not stored now has been deleted.
    const gone = new Set([...this.#accounts.keys(), ...this.keys.ids])
    for (const entity of this.entities) {
      for await (const rows of walk(store, entity)) {
        for (const row of rows) {
          gone.delete(row.id)
          this.note(entity, row)
        }
      }
    }
    for (const id of gone) if (!this.keys.drop(id)) this.#accounts.set(id, 'deleted')
    this.#announce()
  }

  /** An expired token is refused anyway, so its revocation can go. */
  async prune(store: Store): Promise<void> {
    const now = Date.now()
    for (const [tokenId, until] of this.#revokedUntil) if (until < now) this.#revokedUntil.delete(tokenId)
    await deleteWhere(store, RevokedToken, ({ expiresAt }) => Number(expiresAt) < now)
    await this.keys.prune(store)
  }

  #announce(): void {
    for (const listener of this.listeners) listener()
  }
}
