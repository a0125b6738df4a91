// An order of several sorts, from indexes that each know one.
import type { Budget } from '../../core/lists/budget.js'
import { both, type Tests } from '../../core/lists/conditions.js'
import { digitsOfTie, keyOf, tieOf } from '../../core/lists/order.js'
import { inCalls } from '../connection/call-size.js'
import { byKey } from '../store/store.js'
import { matchesOfAny } from './alternatives.js'
import type { Match } from './race.js'
import type { Scope } from './sources.js'

/** Read beyond what is needed, so that a short run of ties is mostly seen to its end. */
const SLACK = 12
const ROWS_AT_ONCE = 500

function testsOfTie(field: string, tie: string): Tests {
  const digits = digitsOfTie(tie)
  return digits === undefined
    ? [{ op: 'unset', field }]
    : (['gte', 'lte'] as const).map((bound) => ({ op: 'range', field, bound, digits }))
}

/** A record that has changed its place since its entry was read is left out. */
async function withWholeKeys(
  { reader, entity, order, sieve }: Scope,
  anyOf: Tests[],
  matches: Match[],
): Promise<Match[]> {
  const keyed: Match[] = []
  for (const part of inCalls(matches, ROWS_AT_ONCE, () => 0)) {
    const loaded = await reader.getEach(
      entity,
      part.filter(({ row }) => !row).map(({ id }) => id),
    )
    const passing = await sieve.passing(
      entity,
      loaded.filter((row) => row !== undefined),
      anyOf,
    )
    const rows = new Map(passing.map((row) => [row.id, row]))
    for (const { id, key: first, row = rows.get(id) } of part) {
      const key = row && keyOf(entity, order, row)
      if (key?.startsWith(tieOf(first)))
        keyed.push({ id, key, row: matches.length <= ROWS_AT_ONCE ? row : undefined })
    }
  }
  return keyed
}

/**
 * Gives the first `count` matches or more, in order. It reads by the first sort, and orders short runs of ties in
 * memory. A long run is a query of its own, for that one value and by the other sorts.
 */
export async function inOrder(scope: Scope, anyOf: Tests[], count: number, budget: Budget): Promise<Match[]> {
  const { order, after = '' } = scope
  if (!order?.next || !scope.spec) return (await matchesOfAny(scope, anyOf, { count }, budget)).sort(byKey)
  const byFirst = { ...scope, order: { ...order, next: undefined }, after: tieOf(after) }
  let matches: Match[] = []
  while (matches.length < count) {
    const wanted = count - matches.length + SLACK
    const found = await inOrder(byFirst, anyOf, wanted, budget)
    const last = found[wanted - 1]
    const open = last && tieOf(last.key)
    const whole = await withWholeKeys(
      scope,
      anyOf,
      found.filter(({ key }) => open === undefined || key < open),
    )
    matches = matches.concat(whole.filter(({ key }) => key > after).sort(byKey))
    if (open === undefined || matches.length >= count) break

    const rest = {
      ...scope,
      order: order.next,
      after: after.startsWith(open) ? after.slice(open.length) : undefined,
    }
    const needed = count - matches.length
    const tied = await inOrder(rest, both(anyOf, [testsOfTie(order.field, open)]), needed, budget)
    matches = matches.concat(tied.slice(0, needed).map((match) => ({ ...match, key: open + match.key })))
    byFirst.after = `${open}~`
  }
  return matches
}
