import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { COUNTERS } from '../lists/counters.js'
import { entriesOf, type ListSpec } from '../lists/entries.js'
import { lookupValue, sourceOf } from '../store/columns.js'
import type { Index } from '../store/indexes.js'
import { type IndexScan, keyOfColumns, LAST_ID, type RangeScan, type Read } from '../store/reads.js'
import { Records } from './records.js'
import type { Item, Shelf } from './shelf.js'
import { type Span, Stretches } from './stretches.js'

const isOfEntries = ({ table }: Read): boolean => table.startsWith('_')

/** A scan for rows that lack a column has none, since a write does not tell whether its row did. */
const laneOfScan = ({ index, where }: IndexScan): string | undefined =>
  index.unique || index.fields.some((column) => where[column] === undefined)
    ? undefined
    : keyOfColumns(index, (column) => where[column])

/** The entries of sorts and of list items, and the counters. The ids of words need not be ASCII. */
const laneOfEntry = (id: string): string | undefined =>
  id.startsWith(COUNTERS) ? COUNTERS : (/^s \S+ [-+0]/.exec(id)?.[0] ?? /^i .* (?=[0-9a-f]*$)/s.exec(id)?.[0])

/** No id is a bound, so it does not matter that `before` is none of the range. */
const spanOf = (scan: IndexScan | RangeScan): Span => ({
  after: scan.after,
  through: 'before' in scan ? scan.before : LAST_ID,
})

/** What is in memory of one entity. A write only takes things away, so all of it is as the engine gave it. */
export class TableCache {
  readonly records: Records
  readonly #ids: Stretches<string>
  readonly #entries: Stretches<Row>

  constructor(
    shelf: Shelf,
    private readonly layout: { entity: Entity; indexes: Index[]; spec: ListSpec },
  ) {
    this.records = new Records(shelf)
    this.#ids = new Stretches(shelf, (id) => id)
    this.#entries = new Stretches(shelf, ({ id }) => id)
  }

  /** Adds to `used` all that it has looked at. */
  find(read: Read, used: Item[]): Row[] | undefined {
    if ('id' in read) return isOfEntries(read) ? undefined : this.records.find([read.id], used)
    const lane = 'index' in read ? laneOfScan(read) : laneOfEntry(read.after)
    if (lane === undefined) return undefined
    if (isOfEntries(read)) return this.#entries.find(lane, spanOf(read), read.limit, used)
    const ids = this.#ids.find(lane, spanOf(read), read.limit, used)
    return ids && this.records.find(ids, used)
  }

  keep(read: Read, rows: readonly Row[]): void {
    if (!isOfEntries(read)) for (const row of rows) this.records.keep(row)
    if ('id' in read) return
    const lane = 'index' in read ? laneOfScan(read) : laneOfEntry(read.after)
    if (lane === undefined) return
    const span = { after: read.after, through: rows[read.limit - 1]?.id ?? spanOf(read).through }
    if (isOfEntries(read)) this.#entries.keep(lane, span, rows)
    else
      this.#ids.keep(
        lane,
        span,
        rows.map(({ id }) => id),
      )
  }

  /** Forgets all that a change between these states of a record can touch. */
  drop(id: string, states: Row[]): void {
    this.records.drop(id)
    if (!this.#ids.isEmpty) this.#dropIds(id, states)
    if (!this.#entries.isEmpty) this.#dropEntries(states)
  }

  hasAllFields(row: Row): boolean {
    return this.layout.indexes.every(({ fields }) =>
      fields.every((column) => column === '_all' || row[sourceOf(column)] !== undefined),
    )
  }

  dropIndexes(): void {
    this.#ids.clear()
  }

  clear(): void {
    for (const part of [this.records, this.#ids, this.#entries]) part.clear()
  }

  #dropIds(id: string, states: Where[]): void {
    const { model } = this.layout.entity
    for (const index of this.layout.indexes) {
      const lanes = states.map((state) =>
        keyOfColumns(index, (column) =>
          column === '_all' ? 0 : lookupValue(model, sourceOf(column), state[sourceOf(column)]),
        ),
      )
      // Also where it stays in its lane: it may have lacked the column, and only read as if it had its default.
      for (const lane of lanes) this.#ids.drop(lane, id)
    }
  }

  #dropEntries(states: Row[]): void {
    // They are read as one stretch, whose sum a fold leaves as it is.
    this.#entries.drop(COUNTERS, `${COUNTERS}!`)
    const spec = { ...this.layout.spec, search: [] }
    for (const state of states)
      for (const { id } of entriesOf(this.layout.entity, spec, state))
        this.#entries.drop(laneOfEntry(id) ?? '', id)
  }
}
