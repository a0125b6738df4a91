import { ok, type ResultAsync } from 'neverthrow'
import { z } from 'zod'
import { shapeOf } from '../../core/definition/read-schema.js'
import { validate } from '../../core/definition/validation.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { attempt, Fault, ifFound, orThrow } from '../../core/errors/results.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { Settings } from '../../core/settings/settings.js'
import type { Registry } from '../entities/registry.js'
import { emailSchema } from './email.js'
import type { Keys } from './keys/keys.js'
import { requirePasswords } from './logins.js'
import { type Confirmation, deadLink, type Links } from './mail/links.js'
import type { Mail, Post } from './mail/mailer.js'
import { StrangerLimits } from './stranger-limits.js'
import { findByEmail, User, type UserRecord, type Users } from './users.js'

export const resetSchema = z.object({ email: emailSchema })

const resetShape = shapeOf(resetSchema, 'reset', 'input')

/** A link ends with the address and the password that it was made for. */
const factsSchema = z.object({ userId: z.string(), email: z.string(), epoch: z.int() })

/** A new password for whoever reads the account's mail. */
export class PasswordReset {
  readonly #users: Users
  readonly #limits = new StrangerLimits()
  readonly #post: Post | undefined

  constructor(
    registry: Registry,
    private readonly keys: Keys,
    private readonly settings: Settings,
    private readonly links?: Links,
  ) {
    this.#users = registry.service(User)
    this.#post = links?.mailer.define('reset', (ctx, values) =>
      this.#write(ctx, links, resetSchema.parse(values).email),
    )
  }

  request(ctx: Ctx, input: { email: string }): ResultAsync<void, AppError> {
    return attempt(async () => {
      this.#requireOn()
      this.#limits.countTry(ctx)
      const { email } = resetSchema.parse(orThrow(await validate(resetShape, input)))
      this.#limits.countMail(email)
      await this.#post?.(ctx, { email })
      return ok()
    })
  }

  confirm(ctx: Ctx, { token, password }: Confirmation): ResultAsync<void, AppError> {
    return attempt(async () => {
      await this.#requireOn().use(ctx, 'reset', token, async (inside, facts) => {
        const user = await this.#userOf(inside, facts)
        const userId = user.id
        orThrow(await this.#users.update(inside, userId, { password, emailProven: true }))
        // Whoever made the account may only have claimed the address, and must not stay in by a key.
        if (user.emailProven === false)
          for (const { id } of orThrow(await this.keys.list(inside, userId)))
            orThrow(await this.keys.revoke(inside, id))
      })
      return ok()
    })
  }

  /** Throws if the link is dead. */
  async check(ctx: Ctx, token: string): Promise<void> {
    await this.#userOf(ctx.asSystem(), (await this.#requireOn().read(ctx, 'reset', token)).facts)
  }

  async #userOf(ctx: Ctx, facts: unknown): Promise<UserRecord> {
    const { userId, email, epoch } = factsSchema.parse(facts)
    const user = ifFound(await this.#users.get(ctx, userId))
    if (user?.disabled) throw deadLink('the account is disabled', userId)
    if (user?.email !== email || user.sessionEpoch !== epoch)
      throw deadLink('the email or the password has changed since the link was sent', userId)
    return user
  }

  #requireOn(): Links {
    requirePasswords(this.settings)
    if (!this.links) throw new Fault(errors.forbidden({ reason: 'A password cannot be reset without mail' }))
    return this.links
  }

  async #write(ctx: Ctx, links: Links, email: string): Promise<Mail | undefined> {
    const user = await findByEmail(this.#users, ctx, email)
    // A password would let a provider's user in after the provider has shut them out.
    if (!user?.password || user.disabled) return undefined
    const link = await links.make(ctx, 'reset', { userId: user.id, email, epoch: user.sessionEpoch })
    return {
      to: email,
      name: user.name,
      subject: 'Choose a new password',
      text:
        `Someone asked to reset the password of your account at ${links.publicUrl}. ` +
        `Open this link within an hour, and choose a new one:\n\n${link}\n\n` +
        'If that was not you, you need do nothing. Your password stays as it is.\n',
    }
  }
}
