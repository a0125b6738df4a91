import type { Where } from '../definition/access.js'
import type { Entity } from '../definition/entity.js'
import { isNullable, isScalar, type Shape } from '../definition/shape.js'
import { comparable, sameValue, shapeOfField } from '../definition/values.js'
import { isList } from '../helpers/objects.js'
import { type Bound, valueKey } from './order.js'
import { occursIn, plainText, type Run, runsOfRecord, type Word } from './words.js'

export type Test =
  /** The field is one of the values. A list must hold one of them. */
  | { op: 'oneOf'; field: string; values: readonly unknown[] }
  | { op: 'noneOf'; field: string; values: readonly unknown[] }
  | { op: 'range'; field: string; bound: Bound; digits: string }
  /** The field sorts among those without a value. */
  | { op: 'unset'; field: string }
  | { op: 'contains'; field: string; text: string }
  | { op: 'word'; field?: undefined; word: Word }
  /** It holds no join. */
  | { op: 'any'; field?: undefined; anyOf: readonly Tests[] }
  | Join

/** The record that the field refers to passes. Of a list of references, one must. */
export interface Join {
  op: 'join'
  field: string
  target: Entity
  anyOf: readonly Tests[]
}

/** A record must pass all of them. */
export type Tests = readonly Test[]

export const EVERYTHING: readonly Tests[] = [[]]

/** The alternatives of which a record passes one if it passes one on each side. */
export const both = (left: readonly Tests[], right: readonly Tests[]): Tests[] =>
  left.flatMap((these) => right.map((those) => [...these, ...those]))

export function joinOn(
  entity: Entity,
  field: string,
  target: Entity,
  anyOf: readonly Tests[],
): readonly Tests[] {
  const shape = shapeOfField(entity, field)
  if (anyOf.length === 0) return []
  if (shape.kind === 'list' || anyOf.every(({ length }) => length > 0))
    return [[{ op: 'join', field, target, anyOf }]]
  // A reference never outlives its record.
  return isNullable(shape) ? [[{ op: 'noneOf', field, values: [null] }]] : EVERYTHING
}

export const itemShape = (shape: Shape): Shape => (shape.kind === 'list' ? shape.item : shape)

/** The values that a record has for a condition: a list's items, or the one value. */
export const valuesIn = (value: unknown): readonly unknown[] => (isList(value) ? value : [value ?? null])

function isWithin(digits: string | undefined, test: Test & { op: 'range' }): boolean {
  if (digits === undefined) return false
  return digits === test.digits
    ? test.bound.endsWith('e')
    : digits > test.digits === test.bound.startsWith('g')
}

const valueSets = new WeakMap<Test, Set<unknown>>()

function isOneOf(shape: Shape, test: Test & { op: 'oneOf' | 'noneOf' }, stored: unknown): boolean {
  if (test.values.length === 1)
    return valuesIn(stored).some((value) => sameValue(shape, value, test.values[0]))
  const wanted = valueSets.get(test) ?? new Set(test.values.map((value) => comparable(shape, value)))
  valueSets.set(test, wanted)
  return valuesIn(stored).some((value) => wanted.has(comparable(shape, value)))
}

type IsMet = (join: Join, id: string) => boolean

const unjoined: IsMet = () => {
  throw new TypeError('A test with a join needs a Sieve')
}

export function passes(entity: Entity, record: Where, tests: Tests, isMet = unjoined): boolean {
  let runs: Run[] | undefined
  return tests.every((test): boolean => {
    if (test.op === 'word') return occursIn((runs ??= runsOfRecord(entity.model.search, record)), test.word)
    if (test.op === 'any') return passesAny(entity, record, test.anyOf)
    const [shape, value] = [shapeOfField(entity, test.field), record[test.field]]
    switch (test.op) {
      case 'oneOf':
        return isOneOf(itemShape(shape), test, value)
      case 'noneOf':
        return !isOneOf(itemShape(shape), test, value)
      case 'range':
        return isWithin(valueKey(shape, value), test)
      case 'unset':
        return valueKey(shape, value) === undefined
      case 'contains':
        return valuesIn(value).some((text) => typeof text === 'string' && plainText(text).includes(test.text))
      case 'join':
        return valuesIn(value).some((id) => typeof id === 'string' && isMet(test, id))
    }
  })
}

export const passesAny = (
  entity: Entity,
  record: Where,
  alternatives: readonly Tests[],
  isMet?: IsMet,
): boolean => alternatives.some((tests) => passes(entity, record, tests, isMet))

/** All that the tests look at. */
export const testedFields = (entity: Entity, tests: Tests): string[] =>
  tests.flatMap((test) =>
    test.op === 'any' ? testedFields(entity, test.anyOf.flat()) : (test.field ?? entity.model.search),
  )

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
