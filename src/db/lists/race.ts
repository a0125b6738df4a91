import type { Row } from '../../core/definition/entity.js'
import { Fault } from '../../core/errors/results.js'
import { type Budget, tooManyExamined } from '../../core/lists/budget.js'
import { passes, type Tests } from '../../core/lists/conditions.js'
import { keyOf } from '../../core/lists/order.js'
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
  value?: unknown
}

export interface Goal {
  /** How many of the first matches are wanted. */
  count: number
  /** A field whose value each match is to bring. */
  by?: string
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
    this.#hintTests = open.filter(({ field }) => field !== undefined && source.hinted?.includes(field))
    const lacksKeys = scope.order !== undefined && !source.isOrdered
    this.#needsRows = open.length > this.#hintTests.length || lacksKeys || goal.by !== undefined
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

  async advance(step: number): Promise<void> {
    const { candidates, isLast, unlisted = 0 } = await this.source.read(step)
    this.examined += candidates.length
    this.#unlisted = unlisted
    for (const candidate of candidates) {
      if (candidate.hints && !passes(this.scope.entity, candidate.hints, this.#hintTests)) continue
      if (candidate.row || !this.#needsRows) this.#judge(candidate)
      else this.#unloaded.push(candidate)
    }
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
      for (const [place, { id, key }] of part.entries())
        if (rows[place]) this.#judge({ id, key, row: rows[place] })
    }
  }

  #judge({ id, row, key }: Candidate): void {
    const { entity, order, after = '' } = this.scope
    if (row && !passes(entity, row, this.tests)) return
    const keepsRow = this.goal.count < Infinity && this.matches.length < MAX_KEPT_ROWS
    const match = {
      id,
      key: key ?? (row ? keyOf(entity, order, row) : id),
      value: this.goal.by && row?.[this.goal.by],
      row: keepsRow ? row : undefined,
    }
    if (match.key > after) this.matches.push(match)
  }
}

/** Gives the first `goal.count` matches or more, in no certain order, and takes the work out of the budget. */
export async function findMatches(scope: Scope, tests: Tests, goal: Goal, budget: Budget): Promise<Match[]> {
  let attempts = sourcesFor(scope, tests, goal.count < Infinity).map(
    (source) => new Attempt(scope, source, tests, goal),
  )
  // Most pages are full after one step of the likeliest source.
  const [first] = attempts
  if (first?.source.isOrdered && goal.count < Infinity) await first.advance(first.firstStep)

  for (let step = FIRST_SHARED_STEP; ; step = Math.min(step * 2, MAX_STEP)) {
    const [winner] = attempts.filter(({ isDone }) => isDone).sort((left, right) => left.cost - right.cost)
    const spent = winner && Math.max(winner.cost - (goal.count < Infinity ? MAX_KEPT_ROWS : 0), 0)
    if (winner && spent !== undefined && spent <= budget.left) {
      budget.left -= spent
      await winner.load()
      return winner.matches
    }
    attempts = attempts.filter(({ isDone, cost }) => !isDone && cost <= budget.left + MAX_KEPT_ROWS)
    if (attempts.length === 0) {
      budget.left = 0
      throw new Fault(tooManyExamined())
    }
    await Promise.all(
      attempts.map((attempt) => attempt.advance(attempt.isCostly ? step : step * ENTRIES_A_ROW)),
    )
  }
}
