import { err, ok } from 'neverthrow'
import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import type { RecordOf, ServiceOf } from '../../core/definition/service.js'
import { fieldsOf, type Shape, withFields } from '../../core/definition/shape.js'
import { hasIssues, invalid } from '../../core/definition/validation.js'
import { faceOf } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { Fault, ifFound, orThrow } from '../../core/errors/results.js'
import { StartError } from '../../core/errors/start-error.js'
import { pickBy } from '../../core/helpers/objects.js'
import type { Ctx, Register } from '../../core/request/ctx.js'
import { refuseKey } from '../../core/request/scopes.js'
import type { Db } from '../../db/database.js'
import { duplicateValue } from '../../db/store/store.js'
import type { ChangeListener } from '../writes/listeners.js'
import type { Write } from '../writes/write.js'
import { addedFieldsOf, defineUser, NO_PASSWORD } from './define-user.js'
import { normalEmail, spellingsOf } from './email.js'
import { generatePassword } from './passwords.js'

export const User = defineUser({})

export type Users = ServiceOf<typeof User>

/** A user as the app has defined one. */
export type UserRecord = Register extends { user: Entity<infer Defined> } ? Defined : RecordOf<typeof User>

/** Held by whatever depends on who the admins are. */
const ADMINS_LOCK = 'admins'

export async function findByEmail(users: Users, ctx: Ctx, email: string): Promise<UserRecord | undefined> {
  for (const spelling of spellingsOf(normalEmail(email))) {
    const user = ifFound(await users.getBy(ctx.asSystem(), { email: spelling }))
    if (user) return user
  }
  return undefined
}

/** The unique index knows one spelling of an address. */
export const keepOneSpelling =
  (db: Db, users: Users): ChangeListener =>
  async (ctx, { before, after }) => {
    const spellings = after && after.email !== before?.email ? spellingsOf(String(after.email)) : []
    if (spellings.length > 1) db.lock(ctx, `email ${spellings.toSorted().join()}`)
    for (const email of spellings.slice(1))
      if (ifFound(await users.getBy(ctx.asSystem(), { email }))) return err(duplicateValue(['email']))
    return ok()
  }

const isByAdmin = ({ identity }: Ctx): boolean => identity.check().unwrapOr(undefined)?.role === 'ADMIN'

/** Whether only an admin may give a user's field this value. */
export const needsAdmin = (field: string, value: unknown, current?: Row): boolean =>
  (field === 'role' && value === 'ADMIN') ||
  (current?.role === 'ADMIN' && ['role', 'disabled', 'email', 'password'].includes(field))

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
  const isAdmins = Object.keys(values).some(
    (field) => sets(field) && needsAdmin(field, values[field], current),
  )
  if (isAdmins && !ctx.isSystem && !isByAdmin(ctx))
    throw new Fault(
      errors.forbidden({
        reason: "Only an admin makes an admin, or changes one's account",
        account: current?.id,
      }),
    )
}

/** Guards every write of a user, and marks an email that a request sets on its own word. */
export function vetUser({ ctx }: Write, values: Where, current?: Row): Where {
  refuseTakeover(ctx, values, current)
  if (values.email === undefined || values.email === current?.email || values.emailProven !== undefined)
    return values
  return { ...values, emailProven: ctx.identity.address && !isByAdmin(ctx) ? false : null }
}

const isActiveAdmin = (user: Row | null): boolean => user?.role === 'ADMIN' && user.disabled === false

export const keepLastAdmin =
  (db: Db, users: Users): ChangeListener =>
  async (ctx, { before, after }) => {
    if (!isActiveAdmin(before) || isActiveAdmin(after)) return ok()
    db.lock(ctx, ADMINS_LOCK)
    const admins = await users.list(ctx.asSystem(), { limit: 1, filter: { role: 'ADMIN', disabled: false } })
    return orThrow(admins).items.length > 0
      ? ok()
      : err(errors.conflict({ reason: 'The last active admin must stay one' }))
  }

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
  db: Db,
  users: Users,
  ctx: Ctx,
  { email, password }: { email: string; password?: string },
): Promise<string | undefined> {
  const outcome = await db.transaction(ctx, async (inside) => {
    if (orThrow(await users.list(inside, { limit: 1 })).items.length > 0) return ok(undefined)
    db.lock(inside, ADMINS_LOCK)
    const chosen = password ?? generatePassword()
    const admin = await users.create(inside, { email, name: 'Admin', role: 'ADMIN', password: chosen })
    if (admin.isOk() && (admin.value.disabled || admin.value.role !== 'ADMIN')) {
      const message = "the user's beforeSave must leave an admin enabled, and an admin"
      return err(invalid([{ path: [], code: 'invalid_value', message }]))
    }
    return admin.map(() => (password === undefined ? chosen : undefined))
  })
  if (outcome.isErr() && hasIssues(outcome.error))
    throw new StartError(
      `The first admin cannot be made (${faceOf(outcome.error).message}). Check ADMIN_EMAIL and ADMIN_PASSWORD.`,
    )
  return orThrow(outcome)
}
