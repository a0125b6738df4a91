// The matches of several alternatives, each by its own best way.
import { isNullable } from '../../core/definition/shape.js'
import { shapeOfField } from '../../core/definition/values.js'
import { Fault } from '../../core/errors/results.js'
import { groupBy } from '../../core/helpers/objects.js'
import { type Budget, tooManyExamined } from '../../core/lists/budget.js'
import { passes, simplify, type Test, testedFields, type Tests } from '../../core/lists/conditions.js'
import { findMatches, type Goal, type Match } from './race.js'
import type { Scope } from './sources.js'

/** To leave out some items of an enum is to ask for the others, which an index can find. */
function asOneOf({ entity }: Scope, test: Test): Test {
  if (test.op !== 'noneOf' || !entity.model.indexed.includes(test.field)) return test
  const [{ field }, shape] = [test, shapeOfField(entity, test.field)]
  const items = shape.kind === 'enum' ? shape.values : shape.kind === 'boolean' ? [true, false] : undefined
  if (!items) return test
  const all = [...items, ...(isNullable(shape) ? [null] : [])]
  return { op: 'oneOf', field, values: all.filter((value) => passes(entity, { [field]: value }, [test])) }
}

export const narrows = ({ op }: Test): boolean => op !== 'noneOf' && op !== 'contains' && op !== 'any'

/** Alternatives that differ only in what no index serves would read the same records, so they become one. */
function withSharedScans(anyOf: Tests[]): Tests[] {
  if (anyOf.length < 2 || anyOf.every((tests) => tests.every(narrows))) return anyOf
  const numbers = new Map([...new Set(anyOf.flat())].map((test, number) => [test, number]))
  const groups = groupBy(anyOf, (tests) =>
    tests
      .filter(narrows)
      .map((test) => numbers.get(test))
      .join(),
  )
  return Array.from(groups.values(), ([first = [], ...others]) => {
    const rests = [first, ...others].map((tests) => tests.filter((test) => !narrows(test)))
    return others.length > 0 ? [...first.filter(narrows), { op: 'any', anyOf: rests }] : first
  })
}

/** In the form that is quickest to read. */
export const planned = (scope: Scope, anyOf: readonly Tests[]): Tests[] =>
  withSharedScans(anyOf.map((tests) => tests.map((test) => asOneOf(scope, test))))
    .map((tests) => simplify(scope.entity, tests))
    .filter((tests) => tests !== undefined)

async function tryMatches(
  scope: Scope,
  anyOf: Tests[],
  goal: Goal,
  budget: Budget,
): Promise<Match[] | undefined> {
  const scopeFor = (tests: Tests): Scope =>
    goal.count < Infinity
      ? scope
      : { ...scope, only: [...testedFields(scope.entity, tests), ...(goal.fields ?? [])] }
  const found = await Promise.all(anyOf.map((tests) => findMatches(scopeFor(tests), tests, goal, budget)))
  const matches = found.filter((each) => each !== undefined)
  if (matches.length < found.length) return undefined
  return matches.length < 2
    ? (matches[0] ?? [])
    : [...new Map(matches.flat().map((match) => [match.id, match])).values()]
}

export function refuseAsTooLarge(budget: Budget): never {
  budget.left = 0
  throw new Fault(tooManyExamined())
}

export const matchesOfAny = async (
  scope: Scope,
  anyOf: Tests[],
  goal: Goal,
  budget: Budget,
): Promise<Match[]> => (await tryMatches(scope, anyOf, goal, budget)) ?? refuseAsTooLarge(budget)

export const idsWithin = async (
  scope: Scope,
  anyOf: readonly Tests[],
  most: number,
): Promise<string[] | undefined> =>
  (await tryMatches(scope, planned(scope, anyOf), { count: Infinity }, { left: most }))?.map(({ id }) => id)
