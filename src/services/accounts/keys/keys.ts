import { err, type ResultAsync } from 'neverthrow'
import { z } from 'zod'
import { passesNamed, permitNamed } from '../../../core/definition/access.js'
import { shapeOf } from '../../../core/definition/read-schema.js'
import type { ServiceOf } from '../../../core/definition/service.js'
import { idSchema } from '../../../core/definition/shape.js'
import { invalid, validate } from '../../../core/definition/validation.js'
import type { AppError } from '../../../core/errors/define-error.js'
import { errors } from '../../../core/errors/errors.js'
import { attempt, Fault, ifFound, orThrow } from '../../../core/errors/results.js'
import { KeyedLock } from '../../../core/helpers/keyed-lock.js'
import type { Ctx } from '../../../core/request/ctx.js'
import { ALL_SCOPES, refuseKey, requireScope } from '../../../core/request/scopes.js'
import type { Registry } from '../../entities/registry.js'
import { newSecret } from '../secrets.js'
import { ApiKey, type StoredKey } from './api-key.js'

export const MAX_KEYS = 100

export const keyInputSchema = z.object({
  name: z.string().trim().min(1).max(200),
  scopes: z
    .array(z.string().max(100))
    .min(1)
    .max(200)
    .meta({
      description: 'Such as tickets:read, tickets:write, metrics, backup or all.',
      examples: [['users:read']],
    }),
  expiresAt: z
    .date()
    .refine((date) => date.getTime() > Date.now(), 'This must lie in the future')
    .nullable()
    .default(null),
})

const shown = {
  id: idSchema(),
  name: z.string(),
  scopes: z.array(z.string()),
  expiresAt: z.date().nullable(),
  userId: idSchema(),
  createdAt: z.iso.datetime(),
}

export const keySchema = z.object(shown).meta({ id: 'ApiKey' })

export const newKeySchema = z
  .object({ ...shown, key: z.string().describe('Shown only once. Send it as a Bearer token.') })
  .meta({ id: 'NewApiKey' })

export type Key = z.output<typeof keySchema>

export type NewKey = z.output<typeof newKeySchema>

export type KeyInput = z.input<typeof keyInputSchema>

const withoutHash = ({ id, name, scopes, expiresAt, userId, createdAt }: StoredKey): Key => ({
  id,
  name,
  scopes,
  expiresAt,
  userId,
  createdAt,
})

/** Making, listing and revoking API keys. */
export class Keys {
  readonly #keys: ServiceOf<typeof ApiKey>
  readonly #input = shapeOf(keyInputSchema, 'key', 'input')
  readonly #turns = new KeyedLock()

  constructor(private readonly registry: Registry) {
    this.#keys = registry.service(ApiKey)
  }

  create(ctx: Ctx, input: KeyInput): ResultAsync<NewKey, AppError> {
    return attempt(async () => {
      const { id: userId } = orThrow(ctx.user)
      refuseKey(ctx, 'make a key')
      const values = keyInputSchema.parse(orThrow(await validate(this.#input, input)))
      const scopes = this.#knownScopes(values.scopes)
      return this.#turns.run(userId, async () => {
        const held = orThrow(await this.#keys.count(ctx.asSystem(), { filter: { userId, revoked: false } }))
        if (held >= MAX_KEYS)
          return err(errors.conflict({ reason: `A user has at most ${MAX_KEYS} keys. Revoke one` }))
        const { hash, spell } = newSecret('duet')
        const key = await this.#keys.create(ctx.asSystem(), { ...values, scopes, userId, hash })
        return key.map((stored) => ({ ...withoutHash(stored), key: spell(stored.id) }))
      })
    })
  }

  /** Without a user, everyone's. */
  list(ctx: Ctx, userId?: string): ResultAsync<Key[], AppError> {
    return attempt(async () => {
      requireScope(ctx, ALL_SCOPES)
      permitNamed(ctx, 'owner', { entity: 'Key' }, { creatorId: userId })
      return (await this.#keys.listAll(ctx.asSystem(), { filter: { userId, revoked: false } })).map((keys) =>
        keys.map(withoutHash),
      )
    })
  }

  revoke(ctx: Ctx, id: string): ResultAsync<Key, AppError> {
    return attempt(async () => {
      requireScope(ctx, ALL_SCOPES)
      permitNamed(ctx, 'user', {})
      const key = ifFound(await this.#keys.get(ctx.asSystem(), id))
      if (
        !key ||
        key.revoked ||
        !(ctx.isSystem || passesNamed(orThrow(ctx.user), 'owner', { creatorId: key.userId }))
      )
        return err(
          errors.notFound({
            entity: 'Key',
            why: key?.revoked === false ? "it is another user's" : 'there is no such key, or it is revoked',
          }),
        )
      return (await this.#keys.update(ctx.asSystem(), id, { revoked: true })).map(withoutHash)
    })
  }

  #knownScopes(scopes: string[]): string[] {
    const { names } = this.registry.scopes
    const message = `There is no such scope. The scopes are ${names.join(', ')}`
    const issues = scopes.flatMap((scope, place) =>
      names.includes(scope) ? [] : [{ path: ['scopes', place], code: 'unknown_scope', message }],
    )
    if (issues.length > 0) throw new Fault(invalid(issues))
    return [...new Set(scopes)]
  }
}
