import { err, ok, type Result } from 'neverthrow'
import { z } from 'zod'
import { defineEntity } from '../../core/definition/define-entity.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import type { CurrentUser } from '../../core/request/ctx.js'
import type { Follower } from '../../db/changes/change-log.js'
import { type Store, walk } from '../../db/store/store.js'
import { User } from './users.js'

const logout = defineEntity({ name: 'RevokedToken', fields: { tokenId: z.string(), expiresAt: z.date() } })

/** Under a name that no program's entity can have. */
export const RevokedToken: typeof logout = {
  ...logout,
  name: '_RevokedToken',
  model: { ...logout.model, table: 'revoked_token' },
}

export const claimsSchema = z.object({ sub: z.string(), jti: z.string(), epoch: z.int(), exp: z.number() })

export type Claims = z.output<typeof claimsSchema>

interface Account {
  user: CurrentUser
  version: number
  disabled: boolean
  epoch: number
  keptSession: unknown
}

const refused = (reason: string): Result<never, AppError> => err(errors.unauthenticated({ reason }))

/** All that checking a token needs, held in memory and kept in step with the database. */
export class Sessions implements Follower {
  readonly entities = [User, RevokedToken]
  /** Called after anything that may have ended a session. */
  readonly listeners = new Set<() => void>()
  readonly #accounts = new Map<string, Account>()
  readonly #revokedUntil = new Map<string, number>()

  check({ sub, jti, epoch, exp }: Claims): Result<CurrentUser, AppError> {
    const account = this.#accounts.get(sub)
    if (exp * 1000 <= Date.now()) return refused('the token has expired')
    if (!account) return refused('the user does not exist')
    if (account.disabled) return refused('the user is disabled')
    if (this.#revokedUntil.has(jti)) return refused('the token was logged out')
    if (epoch !== account.epoch && jti !== account.keptSession)
      return refused("the user's sessions were ended")
    return ok(account.user)
  }

  /** True when another instance issued the token on news that has not reached this one. */
  isBehind({ sub, epoch }: Claims): boolean {
    return epoch > (this.#accounts.get(sub)?.epoch ?? -1)
  }

  knows(userId: string): boolean {
    return this.#accounts.has(userId)
  }

  note(entity: Entity, row: Row): void {
    if (entity === User) this.#noteUser(row)
    else this.#noteRevocation(row)
  }

  #noteUser({ id, version, email, name, role, disabled, sessionEpoch, keptSession }: Row): void {
    // The same change arrives from the writer and from the live query, in any order.
    if (version <= (this.#accounts.get(id)?.version ?? 0)) return
    const user = Object.freeze({
      id,
      email: String(email),
      name: String(name),
      role: role === 'ADMIN' ? role : 'MEMBER',
    })
    this.#accounts.set(id, {
      user,
      version,
      disabled: disabled !== false,
      epoch: Number(sessionEpoch),
      keptSession,
    })
    this.#announce()
  }

  #noteRevocation({ tokenId, expiresAt }: Row): void {
    if (this.#revokedUntil.has(String(tokenId))) return
    this.#revokedUntil.set(String(tokenId), Number(expiresAt))
    this.#announce()
  }

  async load(store: Store): Promise<void> {
    for (const entity of this.entities)
      for await (const rows of walk(store, entity)) for (const row of rows) this.note(entity, row)
  }

  /** An expired token is refused anyway, so its revocation can go. */
  async prune(store: Store): Promise<void> {
    const now = Date.now()
    for (const [tokenId, until] of this.#revokedUntil) if (until < now) this.#revokedUntil.delete(tokenId)
    for await (const rows of walk(store, RevokedToken)) {
      const expired = rows.filter(({ expiresAt }) => Number(expiresAt) < now)
      await Promise.all(expired.map((row) => store.write({ kind: 'delete', entity: RevokedToken, row })))
    }
  }

  #announce(): void {
    for (const listener of this.listeners) listener()
  }
}
