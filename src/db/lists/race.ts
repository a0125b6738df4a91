import type { Where } from '../../core/definition/access.js'
import type { Row } from '../../core/definition/entity.js'
import type { Budget } from '../../core/lists/budget.js'
import { passes, type Tests } from '../../core/lists/conditions.js'
import { keyOf } from '../../core/lists/order.js'
import { hasJoin } from '../../core/lists/sieve.js'
import { inCalls } from '../connection/call-size.js'
import { type Candidate, type Scope, type Source, sourcesFor } from './sources.js'

// Nothing is known of how many records pass each test. So all sources are read side by side, in growing steps, and
// the first to have the answer gives it. The work is within a small factor of that of the best source alone.

const FIRST_SHARED_STEP = 32
const MAX_STEP = 1000
const ENTRIES_A_ROW = 4
const ROWS_AT_ONCE = 500

// Rows are kept for a page, and let go of on the way to a total or a far offset.
const MAX_KEPT_ROWS = 250

export interface Match {
  id: string
  key: string
  row?: Row
  values?: Where
}

export interface Goal {
  /** How many of the first matches are wanted. */
  count: number
  /** The fields whose values each match is to bring. */
  fields?: readonly string[]
}

/** A whole row may be large. */
function valuesOf(row: Row, fields: readonly string[]): Where {
  const values: Record<string, unknown> = {}
  for (const field of fields) values[field] = row[field]
  return values
}

class Attempt {
  readonly matches: Match[] = []
  examined = 0
  isDone = false
  #unlisted = 0
  #unloaded: Candidate[] = []
  readonly #hintTests: Tests
  readonly #needsRows: boolean

  constructor(
    private readonly scope: Scope,
    readonly source: Source,
    private readonly tests: Tests,
    private readonly goal: Goal,
  ) {
    const open = tests.filter((test) => !source.settles.includes(test))
    this.#hintTests = open.filter(
      ({ op, field }) => op !== 'join' && field !== undefined && source.hinted?.includes(field),
    )
    const lacksKeys = scope.order !== undefined && !source.isOrdered
    this.#needsRows = open.length > this.#hintTests.length || lacksKeys || Boolean(goal.fields?.length)
  }

  get cost(): number {
    return Math.max(this.examined, this.#unlisted)
  }

  /** Whether each step loads a record for each candidate. */
  get isCostly(): boolean {
    return this.source.readsRows === true || (this.#needsRows && this.#canStopEarly)
  }

  get #canStopEarly(): boolean {
    return this.source.isOrdered && this.goal.count < Infinity
  }

  /** Enough for one page, with room for the candidates that will fail. */
  get firstStep(): number {
    return Math.min(this.goal.count * (this.#hintTests.length > 0 ? 5 : this.#needsRows ? 3 : 1), MAX_STEP)
  }

  /** Once it has found some, enough to find the rest at that rate. */
  nextStep(shared: number): number {
    const { matches, examined, goal } = this
    const step = this.isCostly ? shared : shared * ENTRIES_A_ROW
    if (!this.#canStopEarly || matches.length < 2) return step
    return Math.max(
      step,
      Math.min(Math.ceil(((goal.count - matches.length + 2) * examined) / matches.length), MAX_STEP),
    )
  }

  async advance(step: number): Promise<void> {
    const { candidates, isLast, unlisted = 0 } = await this.source.read(step)
    this.examined += candidates.length
    this.#unlisted = unlisted
    const ready: Candidate[] = []
    for (const candidate of candidates) {
      if (candidate.hints && !passes(this.scope.entity, candidate.hints, this.#hintTests)) continue
      if (candidate.row || !this.#needsRows) ready.push(candidate)
      else this.#unloaded.push(candidate)
    }
    await this.#judge(ready)
    // A source that has to be read to its end may yet lose, so its records are not loaded until it has won.
    if (this.#canStopEarly) await this.load()
    this.isDone = isLast || (this.#canStopEarly && this.matches.length >= this.goal.count)
  }

  async load(): Promise<void> {
    const { reader, entity } = this.scope
    for (const part of inCalls(this.#unloaded.splice(0), ROWS_AT_ONCE, () => 0)) {
      if (this.source.isOrdered && this.matches.length >= this.goal.count) return
      const rows = await reader.getEach(
        entity,
        part.map(({ id }) => id),
      )
      await this.#judge(
        part.map(({ id, key }, place) => ({ id, key, row: rows[place] })).filter(({ row }) => row),
      )
    }
  }

  async #judge(candidates: Candidate[]): Promise<void> {
    const { entity, order, after = '', sieve } = this.scope
    const { count, fields } = this.goal
    const joined =
      hasJoin(this.tests) &&
      new Set(
        await sieve.passing(
          entity,
          candidates.map(({ row }) => row).filter((row) => row !== undefined),
          [this.tests],
        ),
      )
    for (const { id, row, key } of candidates) {
      if (row && !(joined ? joined.has(row) : passes(entity, row, this.tests))) continue
      const match = {
        id,
        key: key ?? (row ? keyOf(entity, order, row) : id),
        values: fields && row && valuesOf(row, fields),
        row: count < Infinity && this.matches.length < MAX_KEPT_ROWS ? row : undefined,
      }
      if (match.key > after) this.matches.push(match)
    }
  }
}

/**
 * Gives the first `goal.count` matches or more, in no certain order, or nothing once the budget is spent. It pays as
 * it goes, since the other alternatives of its query are read at the same time.
 */
export async function findMatches(
  scope: Scope,
  tests: Tests,
  goal: Goal,
  budget: Budget,
): Promise<Match[] | undefined> {
  const isPage = goal.count < Infinity
  let attempts = sourcesFor(scope, tests, isPage).map((source) => new Attempt(scope, source, tests, goal))
  // Most pages are full after one step of the likeliest source.
  const [first] = attempts
  if (first?.source.isOrdered && isPage) await first.advance(first.firstStep)

  let paid = 0
  const dueFor = ({ cost }: Attempt): number => Math.max(cost - (isPage ? MAX_KEPT_ROWS : 0), 0) - paid
  for (let step = FIRST_SHARED_STEP; ; step = Math.min(step * 2, MAX_STEP)) {
    attempts = attempts
      .filter((attempt) => dueFor(attempt) <= budget.left)
      .sort((left, right) => left.cost - right.cost)
    const winner = attempts.find(({ isDone }) => isDone)
    const payer = winner ?? attempts[0]
    if (!payer) return undefined
    const due = dueFor(payer)
    budget.left -= due
    paid += due
    if (winner) {
      await winner.load()
      return winner.matches
    }
    await Promise.all(attempts.map((attempt) => attempt.advance(attempt.nextStep(step))))
  }
}
