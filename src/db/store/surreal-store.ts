import { matches, sameValue } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { pickBy } from '../../core/helpers/objects.js'
import { Batcher } from './batcher.js'
import { ALL_ROWS, indexesOf } from './indexes.js'
import { type Read, serveReads } from './reads.js'
import type { Call } from '../connection/statements.js'
import type { Change, PageQuery, Store } from './store.js'
import { commitWrites } from './writes.js'

const READ_LIMITS = { enough: 20, size: 1000, inFlight: 4 }
// One call at a time, so that this process's writes never conflict with each other.
const WRITE_LIMITS = { enough: 16, size: 200, inFlight: 1 }
const SIEVE_STEP = 250

/** Lets concurrent requests share database calls, which cost more than the work in them. */
export class SurrealStore implements Store {
  readonly #reads: Batcher<Read, readonly Row[]>
  readonly #writes: Batcher<Change, boolean>

  constructor(call: Call, write = commitWrites) {
    this.#reads = new Batcher((jobs) => serveReads(call, jobs), READ_LIMITS)
    this.#writes = new Batcher((jobs) => write(call, jobs), WRITE_LIMITS)
  }

  async get(entity: Entity, id: string): Promise<Row | undefined> {
    return (await this.#reads.add({ table: entity.model.table, id }))[0]
  }

  async page(entity: Entity, { where, after = '', limit }: PageQuery): Promise<readonly Row[]> {
    const { model } = entity
    // A unique index leaves out the rows that have no value.
    const index =
      indexesOf(model).find(({ fields, unique }) =>
        fields.every((field) => field in where && !(unique && sameValue(where[field], null))),
      ) ?? ALL_ROWS
    const indexed =
      index === ALL_ROWS ? { _all: 0 } : pickBy(where, (_, field) => index.fields.includes(field))
    const scan = { table: model.table, index, where: indexed, after, limit }
    if (index.unique)
      return (await this.#reads.add(scan)).filter((row) => row.id > after && matches(row, where))
    if (Object.keys(where).every((field) => field in indexed)) return this.#reads.add(scan)

    // No index covers every condition, so the closest one is read until the page is full.
    const found: Row[] = []
    for (let cursor = after; ;) {
      const rows = await this.#reads.add({ ...scan, after: cursor, limit: SIEVE_STEP })
      found.push(...rows.filter((row) => matches(row, where)))
      const last = rows[SIEVE_STEP - 1]
      if (!last || found.length >= limit) return found.slice(0, limit)
      cursor = last.id
    }
  }

  write(change: Change): Promise<boolean> {
    return this.#writes.add(change)
  }
}
