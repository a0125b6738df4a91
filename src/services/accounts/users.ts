import { err, ok } from 'neverthrow'
import { z } from 'zod'
import type { Ctx } from '../../core/request/ctx.js'
import { defineEntity } from '../../core/definition/define-entity.js'
import { errors } from '../../core/errors/errors.js'
import { isObject } from '../../core/helpers/objects.js'
import { orThrow } from '../../core/errors/results.js'
import type { Database } from '../../db/database.js'
import { generatePassword, hashPassword } from './passwords.js'
import type { Overrides, RecordOf, Service, ServiceOf } from '../entities/service.js'

export const passwordSchema = z.string().min(8).max(256)

export const User = defineEntity({
  name: 'User',
  description: "An account. Its email is null unless it is the caller's own or the caller is an admin.",
  fields: {
    email: z.string().trim().toLowerCase().max(254).check(z.email()),
    name: z.string().trim().min(1).max(200),
    role: z.enum(['ADMIN', 'MEMBER']).default('MEMBER'),
    disabled: z.boolean().default(false),
    password: passwordSchema,
    // A token holds the epoch at which it was issued. Raising it ends every session but the kept one.
    sessionEpoch: z.int().default(0),
    keptSession: z.string().nullable().default(null),
  },
  filters: ['role', 'disabled'],
  unique: ['email'],
  writeOnly: ['password'],
  hidden: ['sessionEpoch', 'keptSession', 'creatorId'],
  visible: { email: (caller, user) => caller.id === user.id || caller.role === 'ADMIN' },
  access: { read: 'user', create: 'admin', update: 'admin' },
  async beforeSave(changes, current) {
    const saved = { ...changes }
    if (changes.password !== undefined) saved.password = await hashPassword(changes.password)
    if (current && (changes.password !== undefined || changes.disabled)) {
      saved.sessionEpoch = current.sessionEpoch + 1
      saved.keptSession = changes.keptSession ?? null
    }
    return saved
  },
})

export type UserRecord = RecordOf<typeof User>

export type Users = ServiceOf<typeof User>

/** Held by whatever depends on who the admins are. */
const ADMINS_GUARD = 'admins'

export const keepLastAdmin = (db: Database, users: Service): Overrides<Service> => ({
  update(ctx, id, changes, options) {
    const mayRemoveAdmin = isObject(changes) && (changes.role === 'MEMBER' || changes.disabled === true)
    if (!mayRemoveAdmin) return users.update(ctx, id, changes, options)
    return db.transaction(ctx, async (inside, transaction) => {
      await transaction.guard([ADMINS_GUARD])
      const user = orThrow(await users.update(inside, id, changes, options))
      const admins = orThrow(
        await users.list(inside.asSystem(), { limit: 1, filter: { role: 'ADMIN', disabled: false } }),
      )
      return admins.items.length > 0
        ? ok(user)
        : err(errors.conflict({ reason: 'The last active admin must stay one' }))
    })
  },
})

/** Does nothing once there is a user. Gives the password if it had to make one up. */
export async function createFirstAdmin(
  db: Database,
  users: Users,
  ctx: Ctx,
  { email, password }: { email: string; password?: string },
): Promise<string | undefined> {
  const outcome = await db.transaction(ctx, async (inside, transaction) => {
    if (orThrow(await users.list(inside, { limit: 1 })).items.length > 0) return ok(undefined)
    await transaction.guard([ADMINS_GUARD])
    const chosen = password ?? generatePassword()
    const admin = await users.create(inside, { email, name: 'Admin', role: 'ADMIN', password: chosen })
    return admin.map(() => (password === undefined ? chosen : undefined))
  })
  return orThrow(outcome)
}
