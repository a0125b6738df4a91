import { randomUUID } from 'node:crypto'
import { err, ok, type ResultAsync } from 'neverthrow'
import { z } from 'zod'
import type { Ctx } from '../../core/request/ctx.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import { addressKey, MinuteLimit } from '../../core/request/minute-limit.js'
import { attempt, orThrow } from '../../core/errors/results.js'
import type { Database } from '../../db/database.js'
import { generatePassword, hashPassword, verifyPassword } from './passwords.js'
import type { Registry } from '../entities/registry.js'
import { type Claims, RevokedToken } from './sessions.js'
import { passwordSchema, User, type UserRecord, type Users } from './users.js'

const FAILED_LOGINS_A_MINUTE = 10

export const loginSchema = z.object({ email: z.string().max(320), password: z.string().max(256) })

export const passwordChangeSchema = z.object({
  currentPassword: z.string().max(256),
  newPassword: passwordSchema,
})

export const sessionSchema = z
  .object({ user: User.schema, token: z.string(), expiresAt: z.date() })
  .meta({ id: 'Session' })

export type Session = z.output<typeof sessionSchema>

export interface Tokens {
  ttl: number
  sign: (claims: Claims) => string
  /** Makes the rest of the request run as the token's user. */
  adopt: (ctx: Ctx, token: string) => Promise<void> | undefined
}

const normalEmail = (email: string): string => email.trim().toLowerCase()

/** Logging in and out, and a user's care of their own account. */
export class Accounts {
  readonly #failures = new MinuteLimit(FAILED_LOGINS_A_MINUTE)
  readonly #attempts = new KeyedLock()
  readonly #users: Users
  #decoy = ''

  constructor(
    private readonly db: Database,
    private readonly registry: Registry,
    private readonly tokens: Tokens,
  ) {
    this.#users = registry.service(User)
  }

  /** An unknown email is checked against a decoy, so that it takes as long as a wrong password. */
  async prepare(): Promise<void> {
    this.#decoy = await hashPassword(generatePassword())
  }

  login(ctx: Ctx, { email, password }: z.output<typeof loginSchema>): ResultAsync<Session, AppError> {
    return attempt(async () => {
      const user = orThrow(await this.#authenticate(ctx, normalEmail(email), password))
      const exp = Math.ceil(Date.now() / 1000) + this.tokens.ttl
      const token = this.tokens.sign({ sub: user.id, jti: randomUUID(), epoch: user.sessionEpoch, exp })
      await this.tokens.adopt(ctx, token)
      return ok({ user, token, expiresAt: new Date(exp * 1000) })
    })
  }

  logout(ctx: Ctx): ResultAsync<unknown, AppError> {
    return ctx.user.asyncAndThen(() => {
      const { id: tokenId = '', expiresAt = 0 } = ctx.identity.token ?? {}
      return this.registry
        .service(RevokedToken)
        .create(ctx.asSystem(), { tokenId, expiresAt: new Date(expiresAt) })
    })
  }

  me(ctx: Ctx): ResultAsync<UserRecord, AppError> {
    return ctx.user.asyncAndThen(({ id }) => this.#users.get(ctx, id))
  }

  changePassword(ctx: Ctx, input: z.output<typeof passwordChangeSchema>): ResultAsync<unknown, AppError> {
    return ctx.user
      .asyncAndThen(({ email }) => this.#authenticate(ctx, email, input.currentPassword))
      .andThen(({ id, version }) => {
        const changes = { password: input.newPassword, keptSession: ctx.identity.token?.id }
        // The version keeps this from undoing an admin's reset that came after the old password was checked.
        return this.#users.update(ctx.asSystem(), id, changes, { ifVersion: version })
      })
  }

  /** For whoever has the data folder: enables the account too, and gives its new password. */
  resetPassword(ctx: Ctx, email: string): ResultAsync<string, AppError> {
    return attempt(async () => {
      const user = await this.#findByEmail(ctx, normalEmail(email))
      if (!user) return err(errors.notFound({ entity: User.name }))
      const password = generatePassword()
      return (await this.#users.update(ctx, user.id, { password, disabled: false })).map(() => password)
    })
  }

  async #findByEmail(ctx: Ctx, email: string): Promise<UserRecord | undefined> {
    const [row] = await this.db.storeFor(ctx).page(User, { where: { email }, limit: 1 })
    return row && User.schema.parse(row)
  }

  #authenticate(ctx: Ctx, email: string, password: string): ResultAsync<UserRecord, AppError> {
    const key = `${addressKey(ctx.identity.address?.())} ${email}`
    // One at a time, or a burst of guesses would all pass the limit before the first of them had failed.
    return attempt(() =>
      this.#attempts.run(key, async () => {
        orThrow(this.#failures.check(key))
        const user = await this.#findByEmail(ctx, email)
        const isRight = await verifyPassword(user?.password ?? this.#decoy, password)
        if (user && isRight && !user.disabled) return ok(user)
        this.#failures.count(key)
        return err(errors.loginFailed())
      }),
    )
  }
}
