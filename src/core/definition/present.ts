import { copyOf, isList, isObject } from '../helpers/objects.js'
import type { Ctx } from '../request/ctx.js'
import type { Entity, Row, ViewField } from './entity.js'
import { isScalar, memberOf, type Shape } from './shape.js'

export const isRow = (value: unknown): value is Row => isObject(value) && typeof value.id === 'string'

/** A caller's own copy of a stored row, which concurrent requests may share. */
export function toRecord(entity: Entity, row: Row): Row {
  const { model } = entity
  const { id, version, createdAt, updatedAt, creatorId } = row
  const record: Row = { id, version, createdAt, updatedAt, creatorId }
  for (const name in model.fields) {
    const value = row[name]
    if (value !== null && value !== undefined) {
      record[name] = copyOf(value)
      continue
    }
    const shape = model.fields[name]
    // An older instance may have written the row since the field came.
    if (value === undefined && shape?.makeDefault) record[name] = shape.makeDefault()
    else if (shape?.nullable) record[name] = null
  }
  return record
}

export const readField = (field: ViewField, record: Row, ctx: Ctx): unknown =>
  field.read ? field.read(record, () => ctx.user.unwrapOr(undefined)) : record[field.name]

export type Current = (entity: Entity) => Entity

export function presentRecord(
  entity: Entity,
  record: Row,
  ctx: Ctx,
  current: Current,
): Record<string, unknown> {
  const { model } = entity
  const shown: Record<string, unknown> = {}
  for (const field of model.view) {
    const value = readField(field, record, ctx)
    shown[field.name] = typeof value === 'object' ? present(field.shape, value, ctx, current) : value
  }
  return shown
}

/** Keeps only what the shape declares, as a GraphQL selection does. `current` gives the app's form of an entity. */
export function present(shape: Shape, value: unknown, ctx: Ctx, current: Current): unknown {
  if (value === null || value === undefined) return value
  if (shape.kind === 'entity' && isRow(value))
    return presentRecord(current(shape.entity), value, ctx, current)
  if (shape.kind === 'list' && isList(value))
    return value.map((item) => present(shape.item, item, ctx, current))
  if (shape.kind === 'object' && isObject(value)) {
    const names = new Set([...Object.keys(shape.fields), ...(shape.rest ? Object.keys(value) : [])])
    return Object.fromEntries(
      [...names].map((name) => [name, present(memberOf(shape, name) ?? shape, value[name], ctx, current)]),
    )
  }
  if (shape.kind === 'json' || (isScalar(shape) && (typeof value !== 'object' || value instanceof Date)))
    return value
  throw new TypeError(`The value returned is not the ${shape.kind} that was declared`)
}
