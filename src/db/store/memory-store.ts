import type { Entity, Row } from '../../core/definition/entity.js'
import { matches, uniqueValuesIn } from '../../core/definition/values.js'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { passesAny } from '../../core/lists/conditions.js'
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
  readonly #rows = new Map<string, Row>()

  get(_entity: Entity, id: string): Promise<Row | undefined> {
    return Promise.resolve(this.#rows.get(id))
  }

  page(entity: Entity, { where, after = '', limit }: PageQuery): Promise<Row[]> {
    const rows = [...this.#rows.values()].filter((row) => row.id > after && matches(entity, row, where))
    return Promise.resolve(rows.sort(byId).slice(0, limit))
  }

  find(entity: Entity, { anyOf }: Selection, { order, after = '', offset, limit }: Slice): Promise<Found> {
    const keyed = [...this.#rows.values()]
      .filter((row) => passesAny(entity, row, anyOf))
      .map((row) => ({ row, key: keyOf(entity, order, row) }))
      .filter(({ key }) => key > after)
      .sort(byKey)
    const page = keyed.slice(offset, offset + limit)
    return Promise.resolve({
      rows: page.map(({ row }) => row),
      next: keyed.length > offset + limit ? page.at(-1)?.key : undefined,
    })
  }

  count(entity: Entity, { anyOf }: Selection, by?: string): Promise<ValueCount[]> {
    const tally = new Tally(entity, by)
    for (const row of this.#rows.values()) if (passesAny(entity, row, anyOf)) tally.add(by && row[by])
    return Promise.resolve(tally.counts)
  }

  spellings(): Promise<unknown[]> {
    return Promise.resolve([])
  }

  write(change: Change): Promise<boolean> {
    return new Promise((resolve) => {
      resolve(this.#apply(change))
    })
  }

  #apply(change: Change): boolean {
    if (change.kind === 'insert') {
      if (this.#rows.size >= CAPACITY) throw new Fault(errors.storeFull())
      this.#put(change.entity, change.row)
      return true
    }
    const current = this.#rows.get(change.row.id)
    if (current?.version !== change.row.version) return false
    if (change.kind === 'delete') this.#rows.delete(change.row.id)
    else this.#put(change.entity, { ...current, ...change.values })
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
