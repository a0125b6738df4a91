import { ok, type Result } from 'neverthrow'
import { z } from 'zod'
import { defineEntity } from '../../../core/definition/define-entity.js'
import type { ServiceOf } from '../../../core/definition/service.js'
import { invalid } from '../../../core/definition/validation.js'
import type { AppError } from '../../../core/errors/define-error.js'
import { Fault, ifFound, orThrow } from '../../../core/errors/results.js'
import type { Ctx } from '../../../core/request/ctx.js'
import type { Database } from '../../../db/database.js'
import { deleteWhere, type Store } from '../../../db/store/store.js'
import type { Registry } from '../../entities/registry.js'
import { passwordSchema } from '../define-user.js'
import { inOwnTable } from '../../../core/definition/own-table.js'
import { newSecret, readSecret } from '../secrets.js'
import type { Mailer } from './mailer.js'

export const MailedLink = inOwnTable(
  '_mailed_link',
  defineEntity({
    name: 'MailedLink',
    fields: { purpose: z.string(), hash: z.string(), facts: z.string(), expiresAt: z.date() },
  }),
)

export const LINKS = {
  signUp: { page: '/account/confirm', hours: 24 },
  reset: { page: '/account/reset', hours: 1 },
}

export type Purpose = keyof typeof LINKS

export const confirmationSchema = z.object({
  token: z
    .string()
    .max(200)
    .meta({ examples: ['the token in the link'] }),
  password: passwordSchema,
})

export type Confirmation = z.output<typeof confirmationSchema>

export const deadLink = (why: string, account?: string): Fault =>
  new Fault(
    invalid(
      [
        {
          path: ['token'],
          code: 'invalid_token',
          message: 'This link has expired or has been used. Ask for a new one',
        },
      ],
      { why, account },
    ),
  )

/** Links that prove who reads an address. Each expires, and works once. */
export class Links {
  readonly #links: ServiceOf<typeof MailedLink>

  constructor(
    private readonly db: Database,
    registry: Registry,
    readonly mailer: Mailer,
    /** Never the request's Host, which its sender chooses. */
    readonly publicUrl: string,
  ) {
    this.#links = registry.service(MailedLink)
  }

  async make(ctx: Ctx, purpose: Purpose, facts: object): Promise<string> {
    const { page, hours } = LINKS[purpose]
    const { hash, spell } = newSecret('duetlink')
    const expiresAt = new Date(Date.now() + hours * 3_600_000)
    const { id } = orThrow(
      await this.#links.create(ctx, { purpose, hash, facts: JSON.stringify(facts), expiresAt }),
    )
    return `${this.publicUrl}${page}?token=${spell(id)}`
  }

  /** Throws for a dead link, and spends none. */
  async read(ctx: Ctx, purpose: Purpose, token: string): Promise<{ id: string; facts: unknown }> {
    const secret = readSecret('duetlink', token.trim())
    if (!secret) throw deadLink('the token is malformed')
    const link = ifFound(await this.#links.get(ctx.asSystem(), secret.id))
    if (link?.hash !== secret.hash) throw deadLink('there is no such link, or it has been used')
    if (link.purpose !== purpose) throw deadLink('the link is for something else')
    if (link.expiresAt.getTime() <= Date.now()) throw deadLink('the link has expired')
    return { id: link.id, facts: JSON.parse(link.facts) }
  }

  /** The link is spent only if `work` succeeds. It gets the server's own `Ctx`, in one transaction. */
  async use<T>(
    ctx: Ctx,
    purpose: Purpose,
    token: string,
    work: (ctx: Ctx, facts: unknown) => Promise<T>,
  ): Promise<T> {
    const spend = async (inside: Ctx): Promise<Result<T, AppError>> => {
      const { id, facts } = await this.read(inside, purpose, token)
      orThrow(await this.#links.delete(inside, id))
      return ok(await work(inside, facts))
    }
    return orThrow(await this.db.transaction(ctx.asStranger().asSystem(), spend))
  }
}

export const pruneLinks = (store: Store): Promise<void> =>
  deleteWhere(store, MailedLink, ({ expiresAt }) => Number(expiresAt) < Date.now())
