import { isResult } from '../errors/results.js'
import { copyOf, isList, isObject, isThenable } from '../helpers/objects.js'
import { isStoredFile, storedFile } from '../kinds/file.js'
import type { Ctx } from '../request/ctx.js'
import { copierOf, perModel } from './copiers.js'
import type { Entity, Row, ViewField } from './entity.js'
import { isScalar, memberOf, type Shape, withInnerDefaults } from './shape.js'

export const isRow = (value: unknown): value is Row => isObject(value) && typeof value.id === 'string'

const META = ['id', 'version', 'createdAt', 'updatedAt', 'creatorId']

const recordCopier = perModel(({ fields }) => {
  const names = [...META, ...Object.keys(fields)]
  const shapes = names.map((name) => fields[name])
  return copierOf<Row>(
    names.map((name) => ({ name })),
    (value, place) => {
      const shape = shapes[place]
      // An earlier release stored a default without the defaults inside it.
      if (!shape || (value !== null && value !== undefined))
        return copyOf(shape?.nestsDefaults ? withInnerDefaults(shape, value) : value)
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

/** What only the app knows of how a record is shown. */
export interface Showing {
  /** The app's form of an entity. */
  current: Current
  /** Where each entity with files has its routes, by its name. */
  paths: ReadonlyMap<string, string>
}

/** The record that a value belongs to. */
export interface Holder {
  entity: Entity
  id: string
}

const viewCopier = perModel(({ view }) =>
  copierOf<Record<string, unknown>, { ctx: Ctx; app: Showing; entity: Entity }>(
    view.map(({ name, read }) => ({ name, isAlwaysConverted: read !== undefined })),
    (stored, place, record, { ctx, app, entity }) => {
      const field = view[place]
      const value = field?.read ? readField(field, record, ctx) : stored
      return field && typeof value === 'object'
        ? present(field.shape, value, ctx, app, { entity, id: record.id })
        : value
    },
  ),
)

export const presentRecord = (entity: Entity, record: Row, ctx: Ctx, app: Showing): Record<string, unknown> =>
  viewCopier(entity.model)(record, { ctx, app, entity })

/** Keeps only what the shape declares, as a GraphQL selection does. */
export function present(shape: Shape, value: unknown, ctx: Ctx, app: Showing, holder?: Holder): unknown {
  if (value === null || value === undefined) return value
  if (isThenable(value) || isResult(value))
    throw new TypeError(
      `The value returned holds a promise or a Result where a ${shape.kind} was declared. Unwrap it first`,
    )
  if (shape.kind === 'entity' && isRow(value))
    return presentRecord(app.current(shape.entity), value, ctx, app)
  if (shape.kind === 'list' && isList(value))
    return value.map((item) => present(shape.item, item, ctx, app, holder))
  if (shape.kind === 'object' && isObject(value)) {
    const names = new Set([...Object.keys(shape.fields), ...(shape.rest ? Object.keys(value) : [])])
    return Object.fromEntries(
      [...names].map((name) => [name, present(memberOf(shape, name) ?? shape, value[name], ctx, app)]),
    )
  }
  if (shape.kind === 'file' && holder && isStoredFile(value)) {
    const path = app.paths.get(holder.entity.name)
    return { ...storedFile(value), url: path === undefined ? '' : `${path}/${holder.id}/files/${value.id}` }
  }
  if (shape.kind === 'json' || (isScalar(shape) && (typeof value !== 'object' || value instanceof Date)))
    return value
  throw new TypeError(`The value returned is not the ${shape.kind} that was declared`)
}
