import { copyOf, isList, isObject } from '../helpers/objects.js'
import type { Ctx } from '../request/ctx.js'
import { copierOf, perModel } from './copiers.js'
import type { Entity, Row, ViewField } from './entity.js'
import { isScalar, memberOf, type Shape } from './shape.js'

export const isRow = (value: unknown): value is Row => isObject(value) && typeof value.id === 'string'

const META = ['id', 'version', 'createdAt', 'updatedAt', 'creatorId']

const recordCopier = perModel(({ fields }) => {
  const names = [...META, ...Object.keys(fields)]
  const shapes = names.map((name) => fields[name])
  return copierOf<Row>(
    names.map((name) => ({ name })),
    (value, place) => {
      const shape = shapes[place]
      if (!shape || (value !== null && value !== undefined)) return copyOf(value)
      // An older instance may have written the row since the field came.
      if (value === undefined && shape.makeDefault) return shape.makeDefault()
      return shape.nullable ? null : undefined
    },
  )
})

/** A caller's own copy of a stored row, which concurrent requests may share. */
export const toRecord = (entity: Entity, row: Row): Row => recordCopier(entity.model)(row)

export const readField = (field: ViewField, record: Row, ctx: Ctx): unknown =>
  field.read ? field.read(record, () => ctx.user.unwrapOr(undefined)) : record[field.name]

export type Current = (entity: Entity) => Entity

const viewCopier = perModel(({ view }) =>
  copierOf<Record<string, unknown>, { ctx: Ctx; current: Current }>(
    view.map(({ name, read }) => ({ name, isAlwaysConverted: read !== undefined })),
    (stored, place, record, { ctx, current }) => {
      const field = view[place]
      const value = field?.read ? readField(field, record, ctx) : stored
      return field && typeof value === 'object' ? present(field.shape, value, ctx, current) : value
    },
  ),
)

export const presentRecord = (
  entity: Entity,
  record: Row,
  ctx: Ctx,
  current: Current,
): Record<string, unknown> => viewCopier(entity.model)(record, { ctx, current })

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
