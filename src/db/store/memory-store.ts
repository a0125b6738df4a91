import type { Entity, Row } from '../../core/definition/entity.js'
import { matches, uniqueValuesIn } from '../../core/definition/values.js'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { keyOf } from '../../core/lists/order.js'
import { Tally, type ValueCount } from '../../core/lists/tally.js'
import {
  byId,
  byKey,
  type Change,
  duplicateValue,
  type Found,
  type PageQuery,
  type Selection,
  type Slice,
  type Store,
} from './store.js'

const CAPACITY = 10_000

/** Holds the rows of one entity. It has no transactions, and does not guard links. */
export class MemoryStore implements Store {
  readonly #rows: Map<string, Row>

  constructor(rows: readonly Row[] = []) {
    this.#rows = new Map(rows.map((row) => [row.id, row]))
  }

  get(_entity: Entity, id: string): Promise<Row | undefined> {
    return Promise.resolve(this.#rows.get(id))
  }

  page(entity: Entity, { where, after = '', limit }: PageQuery): Promise<Row[]> {
    const rows = [...this.#rows.values()].filter((row) => row.id > after && matches(entity, row, where))
    return Promise.resolve(rows.sort(byId).slice(0, limit))
  }

  getEach(_entity: Entity, ids: readonly string[]): Promise<(Row | undefined)[]> {
    return Promise.resolve(ids.map((id) => this.#rows.get(id)))
  }

  values(entity: Entity, { anyOf, sieve }: Selection): Promise<Row[]> {
    return sieve.passing(entity, [...this.#rows.values()], anyOf)
  }

  async find(
    entity: Entity,
    selection: Selection,
    { order, after = '', offset, limit }: Slice,
  ): Promise<Found> {
    const keyed = (await this.values(entity, selection))
      .map((row) => ({ row, key: keyOf(entity, order, row) }))
      .filter(({ key }) => key > after)
      .sort(byKey)
    const page = keyed.slice(offset, offset + limit)
    return {
      rows: page.map(({ row }) => row),
      next: keyed.length > offset + limit ? page.at(-1)?.key : undefined,
    }
  }

  async count(entity: Entity, selection: Selection, by?: string): Promise<ValueCount[]> {
    const tally = new Tally(entity, by)
    for (const row of await this.values(entity, selection)) tally.add(by && row[by])
    return tally.counts
  }

  spellings(): Promise<unknown[]> {
    return Promise.resolve([])
  }

  /** A twin has no listeners and no cascades, so its lists hold one change. */
  write(changes: readonly Change[]): Promise<boolean> {
    return new Promise((resolve) => {
      resolve(changes.every((change) => this.#apply(change)))
    })
  }

  #apply({ entity, id, before, after }: Change): boolean {
    if (!before && this.#rows.size >= CAPACITY)
      throw new Fault(errors.storeFull({ why: `the twin in memory holds ${CAPACITY} records` }))
    if (this.#rows.get(id)?.version !== before?.version) return false
    if (after) this.#put(entity, after)
    else this.#rows.delete(id)
    return true
  }

  #put(entity: Entity, row: Row): void {
    for (const fields of entity.model.unique) {
      const where = uniqueValuesIn(row, fields)
      const clashes = (other: Row): boolean =>
        where !== undefined && other.id !== row.id && matches(entity, other, where)
      if ([...this.#rows.values()].some(clashes)) throw new Fault(duplicateValue(fields))
    }
    this.#rows.set(row.id, structuredClone(row))
  }
}
