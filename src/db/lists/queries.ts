import type { Where } from '../../core/definition/access.js'
import type { Entity } from '../../core/definition/entity.js'
import { isScalar } from '../../core/definition/shape.js'
import { shapeOfField } from '../../core/definition/values.js'
import type { Budget } from '../../core/lists/budget.js'
import { passesAny, simplify, type Tests } from '../../core/lists/conditions.js'
import { keyOf } from '../../core/lists/order.js'
import { Tally, type ValueCount } from '../../core/lists/tally.js'
import { LAST_ID } from '../store/reads.js'
import { byKey, type Found, mergePages, type Selection, type Slice } from '../store/store.js'
import { COUNTERS, readCell } from './counters.js'
import { findMatches, type Goal, type Match } from './race.js'
import type { Scope } from './sources.js'
import { readTotals } from './totals.js'

// Pages and totals, from the indexes and from what is derived.

const MAX_COUNTERS = 20_000

const simplified = (entity: Entity, { anyOf }: Selection): Tests[] =>
  anyOf.map((tests) => simplify(entity, tests)).filter((tests) => tests !== undefined)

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

async function matchesOfAny(
  scope: Scope,
  alternatives: Tests[],
  goal: Goal,
  budget: Budget,
): Promise<Match[]> {
  const matches = await Promise.all(alternatives.map((tests) => findMatches(scope, tests, goal, budget)))
  if (matches.length < 2) return matches[0] ?? []
  return [...new Map(matches.flat().map((match) => [match.id, match])).values()]
}

export async function findPage(
  base: Scope,
  selection: Selection,
  { order, after, offset, limit }: Slice,
): Promise<Found> {
  const { reader, entity } = base
  const alternatives = simplified(entity, selection)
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

  const matches = await matchesOfAny(
    { order, after, ...base },
    alternatives,
    { count: offset + limit + 1 },
    selection.budget,
  )
  const page = matches.sort(byKey).slice(offset, offset + limit)
  const missing = page.filter(({ row }) => !row).map(({ id }) => id)
  const loaded = missing.length > 0 ? await reader.getEach(entity, missing) : []
  // A record may have changed since its entry was read.
  const rows = [...page.map(({ row }) => row), ...loaded]
    .filter((row) => row !== undefined)
    .filter((row) => passesAny(entity, row, alternatives))
    .map((row) => ({ row, key: keyOf(entity, order, row) }))
    .sort(byKey)
  return {
    rows: rows.map(({ row }) => row),
    next: matches.length > offset + limit ? page.at(-1)?.key : undefined,
  }
}

export async function countMatches(scope: Scope, selection: Selection, by?: string): Promise<ValueCount[]> {
  const { reader, entity, spec } = scope
  const alternatives = simplified(entity, selection)
  const tally = new Tally(entity, by)
  const totals = await readTotals(scope, alternatives, by)
  if (totals) {
    for (const { value, count } of totals) tally.add(by && value, Number(count))
    return tally.counts
  }
  const fields = [...alternatives.flat().map(({ field }) => field), ...(by ? [by] : [])]
  const isCounted = fields.every((field) => field !== undefined && spec?.counted.includes(field))
  // In one statement, since a fold moves counts between rows.
  const counters =
    spec && isCounted && (await reader.entries(entity, COUNTERS, COUNTERS + LAST_ID, MAX_COUNTERS))
  if (spec && counters && counters.length < MAX_COUNTERS) {
    for (const counter of counters) {
      const cell = readCell(spec, counter)
      if (passesAny(entity, cell, alternatives)) tally.add(by && cell[by], Number(counter.count))
    }
  } else {
    for (const { value } of await matchesOfAny(
      scope,
      alternatives,
      { count: Infinity, by },
      selection.budget,
    ))
      tally.add(value)
  }
  return tally.counts
}
