import type { Where } from '../../core/definition/access.js'
import type { Entity } from '../../core/definition/entity.js'
import { isScalar } from '../../core/definition/shape.js'
import { shapeOfField } from '../../core/definition/values.js'
import { passesAny, simplify, testedFields, type Tests } from '../../core/lists/conditions.js'
import { keyOf } from '../../core/lists/order.js'
import { Tally, type ValueCount } from '../../core/lists/tally.js'
import { LAST_ID } from '../store/reads.js'
import { byKey, type Found, mergePages, type Selection, type Slice } from '../store/store.js'
import { matchesOfAny, narrows, planned, refuseAsTooLarge } from './alternatives.js'
import { COUNTERS, readCell } from './counters.js'
import type { Scope } from './sources.js'
import { inOrder } from './ties.js'
import { readTotals } from './totals.js'

// Pages and totals, from the indexes and from what is derived.

const MAX_COUNTERS = 20_000

/** The same tests as plain equalities, if that is all they are. */
function asWhere(entity: Entity, tests: Tests): Where | undefined {
  const where: Record<string, unknown> = {}
  for (const test of tests) {
    if (
      test.op !== 'oneOf' ||
      test.values.length > 1 ||
      test.field === 'id' ||
      !isScalar(shapeOfField(entity, test.field))
    )
      return undefined
    where[test.field] = test.values[0]
  }
  return where
}

export async function findPage(
  base: Scope,
  selection: Selection,
  { order, after, offset, limit }: Slice,
): Promise<Found> {
  const { reader, entity } = base
  const alternatives = planned(base, selection.anyOf)
  const wheres =
    order || offset > 0
      ? []
      : alternatives.map((tests) => asWhere(entity, tests)).filter((where) => where !== undefined)
  // The extra row tells whether a next page exists.
  if (wheres.length === alternatives.length) {
    const rows = mergePages(
      await Promise.all(wheres.map((where) => reader.page(entity, { where, after, limit: limit + 1 }))),
    )
    return { rows: rows.slice(0, limit), next: rows.length > limit ? rows[limit - 1]?.id : undefined }
  }

  const matches = await inOrder({ order, after, ...base }, alternatives, offset + limit + 1, selection.budget)
  const page = matches.slice(offset, offset + limit)
  const missing = page.filter(({ row }) => !row).map(({ id }) => id)
  const loaded = (missing.length > 0 ? await reader.getEach(entity, missing) : []).filter(
    (row) => row !== undefined,
  )
  // A record may have changed since its entry was read.
  const passing = loaded.length > 0 ? await base.sieve.passing(entity, loaded, alternatives) : []
  const rows = [...page.flatMap(({ row }) => row ?? []), ...passing]
    .map((row) => ({ row, key: keyOf(entity, order, row) }))
    .sort(byKey)
  return {
    rows: rows.map(({ row }) => row),
    next: matches.length > offset + limit ? page.at(-1)?.key : undefined,
  }
}

/** The counters of each combination of the counted fields' values, if the tests look at no others. */
async function countersFor(
  { reader, entity, spec }: Scope,
  anyOf: readonly Tests[],
  by?: string,
): Promise<{ cell: Where; count: number }[] | undefined> {
  const fields = [...testedFields(entity, anyOf.flat()), ...(by ? [by] : [])]
  if (!spec || !fields.every((field) => spec.counted.includes(field))) return undefined
  // In one statement, since a fold moves counts between rows.
  const counters = await reader.entries(entity, COUNTERS, COUNTERS + LAST_ID, MAX_COUNTERS)
  if (counters.length === MAX_COUNTERS) return undefined
  return counters
    .map((counter) => ({ cell: readCell(spec, counter), count: Number(counter.count) }))
    .filter(({ cell }) => passesAny(entity, cell, anyOf))
}

export async function valuesOfMatches(
  scope: Scope,
  { anyOf, budget }: Selection,
  fields: readonly string[],
): Promise<Where[]> {
  const alternatives = planned(scope, anyOf)
  // Where the counters know how much would be read, too much is refused before any of it is.
  const counters = await countersFor(
    scope,
    alternatives.map((tests) => tests.filter(narrows)),
  )
  if (counters && counters.reduce((sum, { count }) => sum + count, 0) > budget.left) refuseAsTooLarge(budget)
  return (await matchesOfAny(scope, alternatives, { count: Infinity, fields }, budget)).map(
    ({ values = {} }) => values,
  )
}

export async function countMatches(scope: Scope, selection: Selection, by?: string): Promise<ValueCount[]> {
  const { entity } = scope
  const alternatives = selection.anyOf
    .map((tests) => simplify(entity, tests))
    .filter((tests) => tests !== undefined)
  const tally = new Tally(entity, by)
  const totals = await readTotals(scope, alternatives, by)
  const counters = totals ? undefined : await countersFor(scope, alternatives, by)
  if (totals) for (const { value, count } of totals) tally.add(by && value, Number(count))
  else if (counters) for (const { cell, count } of counters) tally.add(by && cell[by], count)
  else
    for (const values of await valuesOfMatches(scope, selection, by ? [by] : [])) tally.add(by && values[by])
  return tally.counts
}
