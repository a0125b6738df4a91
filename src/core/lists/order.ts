import type { Entity, Row } from '../definition/entity.js'
import type { Shape } from '../definition/shape.js'
import { shapeOfField } from '../definition/values.js'
import { isId } from '../helpers/ids.js'
import { isList } from '../helpers/objects.js'
import { fieldKindOf } from '../kinds/kinds.js'
import { complement } from '../kinds/number.js'

// A record's place in a list is a key: ASCII text that sorts forward, in the engine as in JavaScript. It ends in the
// id, so ties run newest first. In the default order the key is the id alone.

export interface Order {
  field: string
  descending: boolean
  /** Decides its ties. */
  next?: Order
}

export type Bound = 'gt' | 'gte' | 'lt' | 'lte'

export const MAX_SORTS = 3

const HAS_VALUE = '1'

/** Starts the keys of the records without a value, which come last in both directions. */
export const NO_VALUE = '2'

/** Hexadecimal digits that sort as the values do. Undefined for no value, or one of another type. */
export const valueKey = (shape: Shape, value: unknown): string | undefined =>
  fieldKindOf(shape)?.sortKey(value, shape)

/** The mark after the digits puts a shorter value first when ascending, and last when descending. */
const placeOf = (digits: string, descending: boolean): string =>
  HAS_VALUE + (descending ? `${complement(digits)}g` : `${digits}.`)

export function keyOf(entity: Entity, order: Order | undefined, record: Row): string {
  if (!order) return record.id
  const digits = valueKey(shapeOfField(entity, order.field), record[order.field])
  return (
    (digits === undefined ? NO_VALUE : placeOf(digits, order.descending)) + keyOf(entity, order.next, record)
  )
}

/** The start of a key, which all records share that tie in the first sort. */
export const tieOf = (key: string): string => /^(?:1[0-9a-f]*[.g]|2)/.exec(key)?.[0] ?? ''

/** The digits of the value that those records have, if they have one. */
export function digitsOfTie(tie: string): string | undefined {
  if (tie === NO_VALUE) return undefined
  return tie.endsWith('g') ? complement(tie.slice(1, -1)) : tie.slice(1, -1)
}

export const sortsOf = (order?: Order): Order[] => (order ? [order, ...sortsOf(order.next)] : [])

/** The keys between which the records within these bounds lie. */
export function keysWithin(
  bounds: { bound: Bound; digits: string }[],
  descending: boolean,
): { after: string; before: string } {
  let [after, before] = [HAS_VALUE, NO_VALUE]
  for (const { bound, digits } of bounds) {
    const startsHere = bound.startsWith('g') !== descending
    // A tilde sorts after every id.
    const key = placeOf(digits, descending) + (startsHere === bound.endsWith('e') ? '' : '~')
    if (startsHere && key > after) after = key
    if (!startsHere && key < before) before = key
  }
  return { after, before }
}

/** Several sorts are one text too, with commas between them. */
export const sortAsText = (sort: string | readonly string[]): string => [sort].flat().join()

export const readOrder = (sort: string | readonly string[]): Order | undefined =>
  (isList(sort) ? sort.map(String) : String(sort).split(',')).reduceRight<Order | undefined>(
    (next, each) => ({ field: each.replace(/^-/, ''), descending: each.startsWith('-'), next }),
    undefined,
  )

const labelOf = (order: Order): string =>
  `${sortsOf(order)
    .map(({ field, descending }) => (descending ? '-' : '') + field)
    .join()} `

/** A sorted list's cursor holds the key itself, so it needs no record to be there still. */
export const toCursor = (order: Order | undefined, key: string): string =>
  order ? Buffer.from(labelOf(order) + key).toString('base64url') : key

/** The `sort` that a cursor was made for, if any. */
export const sortInCursor = (cursor: unknown): string | undefined =>
  typeof cursor === 'string' && !isId(cursor)
    ? /^([-\w,]+) /.exec(Buffer.from(cursor, 'base64url').toString())?.[1]
    : undefined

/** Gives the cursor of each record of a page. A wrapped list may have chosen an order that its caller did not name. */
export function cursorsOf(
  entity: Entity,
  query: { sort?: string | readonly string[]; after?: string },
  next?: string,
): (record: Row) => string {
  const sort = sortInCursor(next) ?? query.sort ?? sortInCursor(query.after)
  const order = sort === undefined ? undefined : readOrder(sort)
  return (record) => toCursor(order, keyOf(entity, order, record))
}

export function fromCursor(order: Order | undefined, cursor: unknown): string | undefined {
  if (!order || typeof cursor !== 'string') return isId(cursor) ? cursor : undefined
  const key = Buffer.from(cursor, 'base64url').toString().slice(labelOf(order).length)
  const id = sortsOf(order).reduce((rest) => (tieOf(rest) ? rest.slice(tieOf(rest).length) : ''), key)
  return isId(id) && toCursor(order, key) === cursor ? key : undefined
}
