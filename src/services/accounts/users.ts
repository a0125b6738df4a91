import { err, ok } from 'neverthrow'
import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import type { Overrides, RecordOf, Service, ServiceOf } from '../../core/definition/service.js'
import { fieldsOf, type Shape, withFields } from '../../core/definition/shape.js'
import { errors } from '../../core/errors/errors.js'
import { Fault, ifFound, orThrow } from '../../core/errors/results.js'
import { isObject, pickBy } from '../../core/helpers/objects.js'
import type { Ctx, Register } from '../../core/request/ctx.js'
import { refuseKey } from '../../core/request/scopes.js'
import type { Database } from '../../db/database.js'
import { addedFieldsOf, defineUser, NO_PASSWORD } from './define-user.js'
import { generatePassword } from './passwords.js'

export const User = defineUser({})

export type Users = ServiceOf<typeof User>

/** A user as the app has defined one. */
export type UserRecord = Register extends { user: Entity<infer Defined> } ? Defined : RecordOf<typeof User>

/** Held by whatever depends on who the admins are. */
const ADMINS_GUARD = 'admins'

export const normalEmail = (email: string): string => email.trim().toLowerCase()

export const findByEmail = async (users: Users, ctx: Ctx, email: string): Promise<UserRecord | undefined> =>
  ifFound(await users.getBy(ctx.asSystem(), { email: normalEmail(email) }))

const isByAdmin = ({ identity }: Ctx): boolean => identity.check().unwrapOr(undefined)?.role === 'ADMIN'

/** What no rule of the program's can open. */
function refuseTakeover(ctx: Ctx, values: Where, current?: Row): void {
  const sets = (field: string): boolean => values[field] !== undefined && values[field] !== current?.[field]
  if (sets('password') && values.password !== NO_PASSWORD) refuseKey(ctx, 'set a password')
  // A new email leads to a new password, by a reset.
  if (current && sets('email')) refuseKey(ctx, 'change an email')
  const touchesAdmin =
    current?.role === 'ADMIN' ? ['role', 'disabled', 'email', 'password'].some(sets) : values.role === 'ADMIN'
  if (touchesAdmin && !ctx.isSystem && !isByAdmin(ctx))
    throw new Fault(errors.forbidden({ reason: "Only an admin makes an admin, or changes one's account" }))
}

/** Marks an email that a request sets on its own word. The rules have had their say, and only the server sets the mark. */
function vouched(ctx: Ctx, values: Where, current?: Row): [Ctx, Where] {
  const isHearsay =
    values.email !== undefined &&
    values.email !== current?.email &&
    values.emailProven === undefined &&
    ctx.identity.address !== undefined &&
    !isByAdmin(ctx)
  return isHearsay ? [ctx.asSystem(), { ...values, emailProven: false }] : [ctx, values]
}

export const guardUsers = (db: Database, users: Service): Overrides<Service> => ({
  create(ctx, input) {
    const values = isObject(input) ? input : {}
    refuseTakeover(ctx, values)
    return users.create(...vouched(ctx, values))
  },
  async update(caller, id, input, options) {
    const given = isObject(input) ? input : {}
    const current = orThrow(await users.get(caller.asSystem(), id))
    refuseTakeover(caller, given, current)
    const [ctx, changes] = vouched(caller, given, current)
    const mayRemoveAdmin = (changes.role ?? 'ADMIN') !== 'ADMIN' || changes.disabled === true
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

/** Of an input for users, the added fields and these built-in ones. */
export function inputOf(user: Entity, shape: Shape, builtIn: string[]): Shape {
  const names = [...builtIn, ...addedFieldsOf(user)]
  return withFields(
    shape,
    pickBy(fieldsOf(shape), (_, field) => names.includes(field)),
  )
}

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
