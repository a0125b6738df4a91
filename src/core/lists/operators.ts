// Each condition that a field can have is one row. Its name, its validation and its place in both schemas follow.
import type { Shape } from '../definition/shape.js'
import { isList } from '../helpers/objects.js'
import type { Test } from './conditions.js'
import { type Bound, valueKey } from './order.js'
import { plainText } from './words.js'

export interface Operator {
  /** Where a field must be declared for clients to use it. */
  needs: 'filters' | 'sorts' | 'search'
  takes: 'value' | 'values' | 'bound' | 'text'
  /** Clients can use it on `id` too. */
  isForId?: boolean
  /** A value that is left out of its list lets more records through. */
  excludes?: boolean
  /** What goes after the field's name in a sentence: for a single value, and for a list. */
  meaning: [string, string?]
  /** Gives undefined for a value that it cannot take. */
  toTest: (field: string, value: unknown, shape: Shape) => Test | undefined
}

export const nothing = (field = 'id'): Test => ({ op: 'oneOf', field, values: [] })

const one = (op: 'oneOf' | 'noneOf', ...meaning: Operator['meaning']): Operator => ({
  needs: 'filters',
  takes: 'value',
  meaning,
  toTest: (field, value) => (isList(value) ? undefined : { op, field, values: [value] }),
})

const several = (op: 'oneOf' | 'noneOf', ...meaning: Operator['meaning']): Operator => ({
  needs: 'filters',
  takes: 'values',
  isForId: true,
  excludes: op === 'noneOf',
  meaning,
  toTest: (field, values) => (isList(values) ? { op, field, values } : undefined),
})

const range = (bound: Bound, meaning: string): Operator => ({
  needs: 'sorts',
  takes: 'bound',
  meaning: [meaning],
  toTest(field, value, shape) {
    // Nothing is greater or less than "no value".
    if (value === null) return nothing(field)
    const digits = valueKey(shape, value)
    return digits === undefined ? undefined : { op: 'range', field, bound, digits }
  },
})

const contains: Operator = {
  needs: 'search',
  takes: 'text',
  meaning: ['contains this text, in any case and with any accents'],
  toTest(field, value) {
    if (value === null) return nothing(field)
    return typeof value === 'string' ? { op: 'contains', field, text: plainText(value) } : undefined
  },
}

/** By the ending of a condition's name. `is` has none. */
export const OPERATORS = {
  is: one('oneOf', 'is this value', 'holds this value'),
  in: several('oneOf', 'is one of these values', 'holds one of these values'),
  gt: range('gt', 'is above this value'),
  gte: range('gte', 'is this value or above'),
  lt: range('lt', 'is below this value'),
  lte: range('lte', 'is this value or below'),
  ne: one('noneOf', 'is not this value', 'does not hold this value'),
  nin: several('noneOf', 'is none of these values', 'holds none of these values'),
  contains,
}

export interface Condition {
  field: string
  op: keyof typeof OPERATORS
}

const isOp = (ending: string): ending is Condition['op'] => Object.hasOwn(OPERATORS, ending)

export const OPS = Object.keys(OPERATORS).filter(isOp)

export const nameOf = ({ field, op }: Condition): string => (op === 'is' ? field : `${field}_${op}`)

/** What a name such as `price_gte` stands for. A field that has the whole name wins. */
export function readCondition(name: string, isField: (name: string) => boolean): Condition | undefined {
  if (isField(name)) return { field: name, op: 'is' }
  const cut = name.lastIndexOf('_')
  const [field, op] = [name.slice(0, cut), name.slice(cut + 1)]
  return cut > 0 && op !== 'is' && isOp(op) && isField(field) ? { field, op } : undefined
}
