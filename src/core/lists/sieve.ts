import type { Entity, Row } from '../definition/entity.js'
import { toRecord } from '../definition/present.js'
import { Fault } from '../errors/results.js'
import { type Budget, tooManyExamined, unlimited } from './budget.js'
import { type Join, passes, passesAny, type Tests, valuesIn } from './conditions.js'

const ROWS_AT_ONCE = 1000

export type LoadRows = (entity: Entity, ids: readonly string[]) => Promise<readonly (Row | undefined)[]>

export const hasJoin = (tests: Tests): boolean => tests.some(({ op }) => op === 'join')

/** Judges records by tests that follow references. It loads each record referred to once, so it serves one read. */
export class Sieve {
  #verdicts: Map<Join, Map<string, boolean>> | undefined

  constructor(
    private readonly load: LoadRows,
    private readonly budget: Budget = unlimited(),
  ) {}

  async passing<Item extends Row>(
    entity: Entity,
    rows: readonly Item[],
    anyOf: readonly Tests[],
  ): Promise<Item[]> {
    if (anyOf.some(hasJoin)) {
      const open = anyOf.length > 1 ? rows.filter((row) => !passesAny(entity, row, anyOf, this.#isMet)) : rows
      await Promise.all(anyOf.map((tests) => this.#learn(entity, open, tests)))
    }
    return rows.filter((row) => passesAny(entity, row, anyOf, this.#isMet))
  }

  /** For one who has found them another way. */
  noteMet(join: Join, ids: readonly string[]): void {
    const verdicts = this.#verdictsOf(join)
    for (const id of ids) verdicts.set(id, true)
  }

  readonly #isMet = (join: Join, id: string): boolean => this.#verdicts?.get(join)?.get(id) === true

  #verdictsOf(join: Join): Map<string, boolean> {
    const known =
      (this.#verdicts ??= new Map<Join, Map<string, boolean>>()).get(join) ?? new Map<string, boolean>()
    this.#verdicts.set(join, known)
    return known
  }

  async #learn(entity: Entity, rows: readonly Row[], tests: Tests): Promise<void> {
    const joins = tests.filter((test) => test.op === 'join')
    if (joins.length === 0) return
    const own = tests.filter(({ op }) => op !== 'join')
    const open = own.length > 0 ? rows.filter((row) => passes(entity, row, own)) : rows
    const learn = async (join: Join): Promise<void> => {
      const verdicts = this.#verdictsOf(join)
      const unknown = new Set<string>()
      for (const row of open)
        for (const id of valuesIn(row[join.field]))
          if (typeof id === 'string' && !verdicts.has(id)) unknown.add(id)
      const ids = [...unknown]
      // The record that refers has paid for one. A list of references can name thousands.
      this.budget.left -= Math.max(ids.length - open.length, 0)
      if (this.budget.left < 0) throw new Fault(tooManyExamined())
      for (let from = 0; from < ids.length; from += ROWS_AT_ONCE) {
        const some = ids.slice(from, from + ROWS_AT_ONCE)
        const targets = (await this.load(join.target, some))
          .filter((row) => row !== undefined)
          .map((row) => toRecord(join.target, row))
        for (const { id } of await this.passing(join.target, targets, join.anyOf)) verdicts.set(id, true)
        for (const id of some) if (!verdicts.has(id)) verdicts.set(id, false)
      }
    }
    await Promise.all(joins.map(learn))
  }
}
