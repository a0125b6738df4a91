import type { Entity, Row } from '../../core/definition/entity.js'
import { matches, sameValue } from '../../core/definition/values.js'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { byId, type Change, duplicateValue, type PageQuery, type Store } from './store.js'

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
    for (const field of entity.model.unique) {
      if ((row[field] ?? null) === null) continue
      const clashes = (other: Row): boolean =>
        other.id !== row.id && sameValue(entity.model.fields[field], other[field], row[field])
      if ([...this.#rows.values()].some(clashes)) throw new Fault(duplicateValue(field))
    }
    this.#rows.set(row.id, structuredClone(row))
  }
}
