import type { Entity, Row } from '../definition/entity.js'
import type { Shape } from '../definition/shape.js'
import { instantParts, shapeOfField } from '../definition/values.js'
import { isId } from '../helpers/ids.js'
import { fold } from './words.js'

// A record's place in a list is a key: ASCII text that sorts forward, in the engine as in JavaScript. It ends in the
// id, so ties run newest first. In the default order the key is the id alone.

export interface Order {
  field: string
  descending: boolean
}

export type Bound = 'gt' | 'gte' | 'lt' | 'lte'

const MAX_TEXT_BYTES = 512

const HAS_VALUE = '1'

/** Starts the keys of the records without a value, which come last in both directions. */
export const NO_VALUE = '2'

const HEX = '0123456789abcdef'

const complement = (hex: string): string => hex.replace(/./g, (digit) => HEX.charAt(15 - HEX.indexOf(digit)))

const float = Buffer.alloc(8)

function numberKey(value: number): string {
  float.writeDoubleBE(value === 0 ? 0 : value)
  if (value < 0) return complement(float.toString('hex'))
  float[0] = (float[0] ?? 0) | 0x80
  return float.toString('hex')
}

/** Hexadecimal digits that sort as the values do. Undefined for no value, or one of another type. */
export function valueKey(shape: Shape, value: unknown): string | undefined {
  if (shape.kind === 'dateText') {
    const parts = instantParts(value instanceof Date ? value.toISOString() : String(value))
    return parts && numberKey(parts.minute) + parts.seconds
  }
  if (shape.kind === 'date') return value instanceof Date ? numberKey(+value) : undefined
  if (shape.kind === 'boolean') return typeof value === 'boolean' ? String(Number(value)) : undefined
  if (shape.kind === 'integer' || shape.kind === 'float')
    return typeof value === 'number' ? numberKey(value) : undefined
  if (typeof value !== 'string') return undefined
  if (shape.kind === 'enum')
    return shape.values.includes(value) ? numberKey(shape.values.indexOf(value)) : undefined
  return Buffer.from(fold(value)).toString('hex', 0, MAX_TEXT_BYTES)
}

/** The mark after the digits puts a shorter value first when ascending, and last when descending. */
const placeOf = (digits: string, descending: boolean): string =>
  HAS_VALUE + (descending ? `${complement(digits)}g` : `${digits}.`)

export function keyOf(entity: Entity, order: Order | undefined, record: Row): string {
  if (!order) return record.id
  const digits = valueKey(shapeOfField(entity, order.field), record[order.field])
  return (digits === undefined ? NO_VALUE : placeOf(digits, order.descending)) + record.id
}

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

export const readOrder = (sort: string): Order => ({
  field: sort.replace(/^-/, ''),
  descending: sort.startsWith('-'),
})

const labelOf = ({ field, descending }: Order): string => `${descending ? '-' : ''}${field} `

/** A sorted list's cursor holds the key itself, so it needs no record to be there still. */
export const toCursor = (order: Order | undefined, key: string): string =>
  order ? Buffer.from(labelOf(order) + key).toString('base64url') : key

/** The `sort` that a cursor was made for, if any. */
export const sortInCursor = (cursor: unknown): string | undefined =>
  typeof cursor === 'string' && !isId(cursor)
    ? /^(-?\w+) /.exec(Buffer.from(cursor, 'base64url').toString())?.[1]
    : undefined

/** Gives the cursor of each record of a page. A wrapped list may have chosen an order that its caller did not name. */
export function cursorsOf(
  entity: Entity,
  query: { sort?: string; after?: string },
  next?: string,
): (record: Row) => string {
  const sort = sortInCursor(next) ?? query.sort ?? sortInCursor(query.after)
  const order = sort === undefined ? undefined : readOrder(sort)
  return (record) => toCursor(order, keyOf(entity, order, record))
}

export function fromCursor(order: Order | undefined, cursor: unknown): string | undefined {
  if (!order || typeof cursor !== 'string') return isId(cursor) ? cursor : undefined
  const key = Buffer.from(cursor, 'base64url').toString().slice(labelOf(order).length)
  return /^(1[0-9a-f]*[.g]|2)[0-9a-f]{28}$/.test(key) && toCursor(order, key) === cursor ? key : undefined
}
