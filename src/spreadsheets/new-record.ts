// What a row makes of a record that is not there yet.
import type { Where } from '../core/definition/access.js'
import { RECORD_FIELDS } from '../core/definition/entity.js'
import { noSuch, validate } from '../core/definition/validation.js'
import { shapeOfField } from '../core/definition/values.js'
import { mapValues, pickBy } from '../core/helpers/objects.js'
import type { Ctx, Origin } from '../core/request/ctx.js'
import { emptyValue } from './cells/empty-cell.js'
import { EMPTY } from './entries.js'
import { badCell, type Target } from './target.js'

/** Whether the caller may say when and by whom a record was made. */
export const setsOrigin = (ctx: Ctx): boolean =>
  ctx.isSystem || (ctx.user.unwrapOr(undefined)?.role === 'ADMIN' && !ctx.identity.key)

export async function originOf(
  { registry, entity }: Target,
  ctx: Ctx,
  { createdAt = EMPTY, creatorId }: Where,
): Promise<Origin['values']> {
  const values: Origin['values'] = {}
  if (!setsOrigin(ctx)) return values
  if (createdAt !== EMPTY) {
    const time = await validate(shapeOfField(entity, 'createdAt'), createdAt)
    if (time.isErr())
      throw badCell('createdAt', { code: 'invalid_format', message: 'This is not a date and time' })
    values.createdAt = new Date(String(time.value)).toISOString()
  }
  if (creatorId === undefined) return values
  // A row that was added below an export has neither, and is the admin's.
  if (creatorId === EMPTY) return createdAt === EMPTY ? values : { ...values, creatorId: null }
  if (typeof creatorId === 'string' && (await registry.canReferTo(ctx, 'User', creatorId)))
    return { ...values, creatorId }
  const { code, message } = noSuch('User')
  throw badCell('creatorId', {
    code,
    message: `${message}. If the file is from another store, leave this column out`,
  })
}

export const inputOf = ({ entity }: Target, given: Where): Where =>
  mapValues(
    pickBy(given, (_, field) => !RECORD_FIELDS.includes(field)),
    (value, field) => (value === EMPTY ? emptyValue(shapeOfField(entity, field), true) : value),
  )
