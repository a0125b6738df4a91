import { randomUUID } from 'node:crypto'
import { err, ok, type ResultAsync } from 'neverthrow'
import { z } from 'zod'
import { shapeOf } from '../../core/definition/read-schema.js'
import { hasIssues, invalid, validate } from '../../core/definition/validation.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { attempt, Fault, orThrow } from '../../core/errors/results.js'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import type { Ctx } from '../../core/request/ctx.js'
import { addressKey, MinuteLimit } from '../../core/request/minute-limit.js'
import { refuseKey } from '../../core/request/scopes.js'
import type { Settings } from '../../core/settings/settings.js'
import { afterTransaction } from '../../db/ctx-transaction.js'
import type { Db } from '../../db/database.js'
import type { Registry } from '../entities/registry.js'
import type { Credentials } from './credentials.js'
import { passwordSchema } from './define-user.js'
import { emailSchema, normalEmail } from './email.js'
import { generatePassword, hashPassword, verifyPassword } from './passwords.js'
import { RevokedToken } from './sessions.js'
import { findByEmail, User, type UserRecord, type Users } from './users.js'

const FAILED_LOGINS_A_MINUTE = 10

export const loginSchema = z.object({
  email: z
    .string()
    .max(320)
    .meta({ examples: ['admin@example.com'] }),
  password: z
    .string()
    .max(256)
    .meta({ examples: ['your password'] }),
})

export const passwordChangeSchema = z.object({
  currentPassword: z
    .string()
    .max(256)
    .meta({ examples: ['your password'] }),
  newPassword: passwordSchema,
})

export const sessionSchema = z
  .object({ user: User.schema, token: z.string(), expiresAt: z.date() })
  .meta({ id: 'Session' })

export interface Session {
  user: UserRecord
  token: string
  expiresAt: Date
}

export type Login = z.output<typeof loginSchema>

export type PasswordChange = z.output<typeof passwordChangeSchema>

const loginShape = shapeOf(loginSchema, 'login', 'input')

export function requirePasswords({ passwordLogin }: Settings): void {
  if (!passwordLogin) throw new Fault(errors.forbidden({ reason: 'Passwords are turned off' }))
}

const aboutNewPassword = (error: AppError): AppError =>
  hasIssues(error)
    ? invalid(
        error.issues.map((issue) =>
          issue.path[0] === 'password' ? { ...issue, path: ['newPassword'] } : issue,
        ),
      )
    : error

function whyNoLogin(user: UserRecord | undefined, isRight: boolean): string {
  if (!user) return 'no account has this email'
  if (!user.password) return 'the account has no password, and logs in at the identity provider'
  return isRight ? 'the account is disabled' : 'the password is wrong'
}

/** Logging in and out. */
export class Logins {
  readonly #failures = new MinuteLimit(
    'failed logins for one account from one address',
    FAILED_LOGINS_A_MINUTE,
  )
  readonly #attempts = new KeyedLock()
  readonly #users: Users
  #decoy = ''

  constructor(
    private readonly db: Db,
    private readonly registry: Registry,
    private readonly credentials: Credentials,
    private readonly settings: Settings,
  ) {
    this.#users = registry.service(User)
  }

  /** An unknown email is checked against a decoy, so that it takes as long as a wrong password. */
  async prepare(): Promise<void> {
    this.#decoy = await hashPassword(generatePassword())
  }

  login(ctx: Ctx, input: Login): ResultAsync<Session, AppError> {
    return attempt(async () => {
      const { email, password } = loginSchema.parse(
        orThrow(await validate(loginShape, input, { ignoreUnknown: true })),
      )
      return ok(await this.open(ctx, await this.#authenticate(ctx, normalEmail(email), password)))
    })
  }

  startSession(ctx: Ctx, userId: string): ResultAsync<Session, AppError> {
    return attempt(async () => {
      refuseKey(ctx, 'start a session')
      const user = orThrow(await this.#users.get(ctx.asSystem(), userId))
      return user.disabled
        ? err(errors.forbidden({ reason: 'The account is disabled', account: user.id }))
        : ok(await this.open(ctx, user))
    })
  }

  /** For a user who has proved who they are. The rest of the request runs as them. */
  async open(ctx: Ctx, user: UserRecord): Promise<Session> {
    const { credentials } = this
    const account = await credentials.sessions.accountOf(user.id)
    const exp = Math.ceil(Date.now() / 1000) + this.settings.sessionTtl
    const claims = { sub: user.id, jti: randomUUID(), epoch: user.sessionEpoch, exp }
    const token = credentials.signer.sign(claims)
    afterTransaction(ctx, () => credentials.assume(ctx, user, account, claims))
    return { user, token, expiresAt: new Date(exp * 1000) }
  }

  logout(ctx: Ctx): ResultAsync<void, AppError> {
    return attempt(async () => {
      orThrow(ctx.user)
      if (ctx.identity.key) return err(errors.forbidden({ reason: 'A key has no session to end. Revoke it' }))
      const { id: tokenId = '', expiresAt = 0 } = ctx.identity.token ?? {}
      orThrow(
        await this.registry
          .service(RevokedToken)
          .create(ctx.asSystem(), { tokenId, expiresAt: new Date(expiresAt) }),
      )
      return ok()
    })
  }

  changePassword(ctx: Ctx, input: PasswordChange): ResultAsync<void, AppError> {
    return attempt(async () => {
      const { id: userId, email } = orThrow(ctx.user)
      refuseKey(ctx, 'set a password')
      if (orThrow(await this.#users.get(ctx.asSystem(), userId)).password === '')
        return err(
          errors.forbidden({ reason: 'This account logs in at the identity provider, and has no password' }),
        )
      const { id, password } = await this.#authenticate(ctx, email, input.currentPassword)
      const changes = { password: input.newPassword, keptSession: ctx.identity.token?.id }
      return this.db.transaction(ctx.asSystem(), async (inside) => {
        const user = orThrow(await this.#users.get(inside, id))
        // This must not undo an admin's reset that came after the old password was checked.
        if (user.password !== password)
          return err(
            errors.versionMismatch({ version: user.version, why: 'the password was changed meanwhile' }),
          )
        return (await this.#users.update(inside, id, changes)).map(() => undefined).mapErr(aboutNewPassword)
      })
    })
  }

  #authenticate(ctx: Ctx, email: string, password: string): Promise<UserRecord> {
    requirePasswords(this.settings)
    const key = `${addressKey(ctx.identity.address?.())} ${email}`
    // One at a time, or a burst of guesses would all pass the limit before the first of them had failed.
    return this.#attempts.run(key, async () => {
      orThrow(this.#failures.check(key))
      const user = await findByEmail(this.#users, ctx, email)
      const isRight = await verifyPassword(user?.password ? user.password : this.#decoy, password)
      if (user && isRight && !user.disabled) return user
      this.#failures.count(key)
      // What is no address may be a password, typed into the wrong field.
      const about = user ? { account: user.id } : { email: emailSchema.safeParse(email).data }
      throw new Fault(errors.loginFailed({ why: whyNoLogin(user, isRight), ...about }))
    })
  }
}
