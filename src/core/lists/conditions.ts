import type { Where } from '../definition/access.js'
import type { Entity } from '../definition/entity.js'
import { isScalar, type Shape } from '../definition/shape.js'
import { comparable, sameValue, shapeOfField } from '../definition/values.js'
import { isList } from '../helpers/objects.js'
import { type Bound, valueKey } from './order.js'
import { occursIn, type Run, runsOfRecord, type Word } from './words.js'

export type Test =
  /** The field is one of the values. A list must hold one of them. */
  | { op: 'oneOf'; field: string; values: readonly unknown[] }
  | { op: 'range'; field: string; bound: Bound; digits: string }
  | { op: 'word'; field?: undefined; word: Word }

/** A record must pass all of them. */
export type Tests = readonly Test[]

export const BOUNDS = ['gt', 'gte', 'lt', 'lte'] as const

export interface Condition {
  field: string
  op: 'is' | 'in' | Bound
}

/** What a name such as `price_gte` stands for. A field that has the whole name wins. */
export function readCondition(name: string, isField: (name: string) => boolean): Condition | undefined {
  if (isField(name)) return { field: name, op: 'is' }
  const op = (['in', ...BOUNDS] as const).find((ending) => name.endsWith(`_${ending}`))
  const field = name.slice(0, name.lastIndexOf('_'))
  return op && isField(field) ? { field, op } : undefined
}

export const itemShape = (shape: Shape): Shape => (shape.kind === 'list' ? shape.item : shape)

/** Gives undefined for a value that the condition cannot take. */
export function toTest(entity: Entity, { field, op }: Condition, value: unknown): Test | undefined {
  if (op === 'is') return isList(value) ? undefined : { op: 'oneOf', field, values: [value] }
  if (op === 'in') return isList(value) ? { op: 'oneOf', field, values: value } : undefined
  // Nothing is greater or less than "no value".
  if (value === null) return { op: 'oneOf', field, values: [] }
  const digits = valueKey(shapeOfField(entity, field), value)
  return digits === undefined ? undefined : { op: 'range', field, bound: op, digits }
}

/** The values that a record has for a condition: a list's items, or the one value. */
export const valuesIn = (value: unknown): readonly unknown[] => (isList(value) ? value : [value ?? null])

function isWithin(digits: string | undefined, test: Test & { op: 'range' }): boolean {
  if (digits === undefined) return false
  return digits === test.digits
    ? test.bound.endsWith('e')
    : digits > test.digits === test.bound.startsWith('g')
}

const valueSets = new WeakMap<Test, Set<unknown>>()

function isOneOf(shape: Shape, test: Test & { op: 'oneOf' }, stored: unknown): boolean {
  if (test.values.length === 1)
    return valuesIn(stored).some((value) => sameValue(shape, value, test.values[0]))
  const wanted = valueSets.get(test) ?? new Set(test.values.map((value) => comparable(shape, value)))
  valueSets.set(test, wanted)
  return valuesIn(stored).some((value) => wanted.has(comparable(shape, value)))
}

export function passes(entity: Entity, record: Where, tests: Tests): boolean {
  let runs: Run[] | undefined
  return tests.every((test) => {
    if (test.op === 'word') return occursIn((runs ??= runsOfRecord(entity.model.search, record)), test.word)
    const shape = shapeOfField(entity, test.field)
    return test.op === 'range'
      ? isWithin(valueKey(shape, record[test.field]), test)
      : isOneOf(itemShape(shape), test, record[test.field])
  })
}

export const passesAny = (entity: Entity, record: Where, alternatives: readonly Tests[]): boolean =>
  alternatives.some((tests) => passes(entity, record, tests))

/** The same tests with one for each field that has a single value, or undefined if no record can pass them. */
export function simplify(entity: Entity, tests: Tests): Tests | undefined {
  const kept: Test[] = []
  for (const test of tests) {
    const isScalarTest = test.op === 'oneOf' && isScalar(shapeOfField(entity, test.field))
    const earlier = kept.findIndex(({ op, field }) => op === 'oneOf' && field === test.field)
    const other = kept[earlier]
    if (!isScalarTest || !other) kept.push(test)
    else
      kept[earlier] = {
        ...test,
        values: test.values.filter((value) => passes(entity, { [test.field]: value }, [other])),
      }
  }
  return kept.some((test) => test.op === 'oneOf' && test.values.length === 0) ? undefined : kept
}
