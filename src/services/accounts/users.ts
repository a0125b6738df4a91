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
  // What is stored of a password is its hash, which a backup shows.
  const sets = (field: string): boolean =>
    values[field] !== undefined && (field === 'password' || values[field] !== current?.[field])
  const makesAdmin = sets('role') && values.role === 'ADMIN'
  if (sets('password') && values.password !== NO_PASSWORD) refuseKey(ctx, 'set a password')
  // Each of these would lead the key's holder to a session with more than the key's rights.
  if (current && sets('email')) refuseKey(ctx, 'change an email')
  if (makesAdmin) refuseKey(ctx, 'make an admin')
  const changesAdmin = current?.role === 'ADMIN' && ['role', 'disabled', 'email', 'password'].some(sets)
  if ((makesAdmin || changesAdmin) && !ctx.isSystem && !isByAdmin(ctx))
    throw new Fault(errors.forbidden({ reason: "Only an admin makes an admin, or changes one's account" }))
}

/** Guards every write of a user, and marks an email that a request sets on its own word. */
export function vetUser(ctx: Ctx, values: Where, current?: Row): Where {
  refuseTakeover(ctx, values, current)
  if (values.email === undefined || values.email === current?.email || values.emailProven !== undefined)
    return values
  return { ...values, emailProven: ctx.identity.address && !isByAdmin(ctx) ? false : null }
}

export const keepLastAdmin = (db: Database, users: Service): Overrides<Service> => ({
  update(ctx, id, changes, options) {
    const mayRemoveAdmin =
      isObject(changes) && ((changes.role ?? 'ADMIN') !== 'ADMIN' || changes.disabled === true)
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
