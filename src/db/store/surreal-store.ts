import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import type { Shape } from '../../core/definition/shape.js'
import { matches } from '../../core/definition/values.js'
import { copyOf, isList, pickBy } from '../../core/helpers/objects.js'
import type { Sieve } from '../../core/lists/sieve.js'
import type { ValueCount } from '../../core/lists/tally.js'
import type { RowSizes } from '../connection/call-size.js'
import { rowsIn } from '../connection/statements.js'
import { idsWithin } from '../lists/alternatives.js'
import { COUNTERS } from '../lists/counters.js'
import { listTableOf } from '../lists/entries.js'
import { countMatches, findPage, valuesOfMatches } from '../lists/queries.js'
import type { Reader, Scope } from '../lists/sources.js'
import { TOTALS } from '../lists/totals.js'
import { lookupColumn, lookupValue, sourceOf } from './columns.js'
import type { Counter, Deferred } from './deferred.js'
import { type Fetcher, fetcherOf, type FetcherParts } from './fetcher.js'
import type { Layout } from './layout.js'
import { type IndexScan, LAST_ID } from './reads.js'
import { SPELLING_TABLE, spellingId } from './spellings.js'
import {
  type Change,
  type Found,
  mergePages,
  type PageQuery,
  type Selection,
  type Slice,
  statesOf,
  type Store,
} from './store.js'

const SIEVE_STEP = 250

export interface StoreParts extends FetcherParts {
  layout: Layout
  write: Store['write']
  /** The counts that a transaction will add when it commits. */
  deferred?: () => Deferred[]
}

/** Turns what a service needs into reads of the engine's records, indexes and list entries. */
export class SurrealStore implements Store, Reader {
  private readonly layout: Layout
  private readonly sizes: RowSizes

  constructor(
    private readonly parts: StoreParts,
    private readonly fetcher: Fetcher = fetcherOf(parts),
  ) {
    this.layout = parts.layout
    this.sizes = parts.sizes
  }

  async get(entity: Entity, id: string): Promise<Row | undefined> {
    return (await this.fetcher.read({ table: entity.model.table, id }))[0]
  }

  getEach(entity: Entity, ids: readonly string[]): Promise<readonly (Row | undefined)[]> {
    return this.fetcher.each(entity.model.table, ids)
  }

  async page(
    entity: Entity,
    { where, after = '', before, limit, only: wanted }: PageQuery,
  ): Promise<readonly Row[]> {
    const { model } = entity
    // Of a row that its own transaction has written, the engine leaves out the id unless it selects all.
    const only = this.parts.read ? undefined : wanted
    if ((only ?? (wanted && before)) && Object.keys(where).length === 0)
      return this.fetcher.read({ table: model.table, after, before: before ?? LAST_ID, limit, only })
    const columns: Record<string, unknown> = { _all: 0 }
    for (const field in where)
      columns[lookupColumn(model, field)] = copyOf(lookupValue(model, field, where[field]))
    const index = this.layout.indexFor(model.table, columns)
    const scan = {
      table: model.table,
      index,
      where: pickBy(columns, (_, column) => index.fields.includes(column)),
      after,
      limit,
      only: only && [...only, '_all', ...Object.keys(where)],
    }
    const fits = (row: Row): boolean => matches(entity, row, where)
    if (index.unique) return (await this.fetcher.read(scan)).filter((row) => row.id > after && fits(row))

    const isCovered = Object.keys(columns).every((column) => column === '_all' || column in scan.where)
    let scans = [scan]
    for (const column of index.fields) {
      // An instance that did not know the field yet wrote its rows without the column.
      if (columns[column] === null && readsAsNull(model.fields[sourceOf(column)]))
        scans = scans.flatMap((each) => [each, { ...each, where: { ...each.where, [column]: undefined } }])
    }
    const pages = scans.map((each) => this.#scan(each, isCovered ? undefined : fits))
    return mergePages(await Promise.all(pages)).slice(0, limit)
  }

  /** Reads on until the page is full: its rows may be too large for one call, or the index may not cover `fits`. */
  async #scan(scan: IndexScan, fits?: (row: Row) => boolean): Promise<readonly Row[]> {
    const found: Row[] = []
    for (let { after } = scan; ;) {
      const limit = Math.min(fits ? SIEVE_STEP : scan.limit - found.length, this.sizes.rowsInCall(scan.table))
      const rows = await this.fetcher.read({ ...scan, after, limit })
      // A row that SurrealQL has made without Duet's columns is in no list.
      for (const row of rows) if (row._all === 0 && fits?.(row) !== false) found.push(row)
      const last = rows[limit - 1]
      if (!last || found.length >= scan.limit) return found
      after = last.id
    }
  }

  async entry(entity: Entity, id: string): Promise<Row | undefined> {
    const table = listTableOf(entity.model.table)
    const stored = await this.fetcher.read({ table, id })
    const all = [...stored, ...this.#deferredIn(table).flatMap((counters) => counters.get(id) ?? [])]
    return rowsIn([{ ...all[0], count: all.reduce((sum, { count }) => sum + Number(count), 0) }])[0]
  }

  entries(entity: Entity, after: string, before: string, limit: number): Promise<readonly Row[]> {
    const table = listTableOf(entity.model.table)
    const stored = this.fetcher.read({ table, after, before, limit })
    if (!this.parts.deferred || !(after.startsWith(COUNTERS) || after.startsWith(TOTALS))) return stored
    const deferred = (): Counter[] => this.#deferredIn(table).flatMap((counters) => [...counters.values()])
    return stored.then((rows) => [
      ...rows,
      ...rowsIn(deferred()).filter(({ id }) => id > after && id < before),
    ])
  }

  #deferredIn(listTable: string): Map<string, Counter>[] {
    return this.parts.deferred?.().map((deferred) => deferred.countersOf(listTable)) ?? []
  }

  async find(entity: Entity, selection: Selection, slice: Slice): Promise<Found> {
    return findPage(this.#scope(entity, selection.sieve), selection, slice)
  }

  async count(entity: Entity, selection: Selection, by?: string): Promise<ValueCount[]> {
    return countMatches(this.#scope(entity, selection.sieve), selection, by)
  }

  async values(entity: Entity, selection: Selection, fields: readonly string[]): Promise<readonly Where[]> {
    return valuesOfMatches(this.#scope(entity, selection.sieve), selection, fields)
  }

  #scope(entity: Entity, sieve: Sieve): Scope {
    const { indexes, spec, isSealed } = this.layout.of(entity.model.table)
    const fetcher = this.fetcher.forOneQuery?.()
    const reader = fetcher ? new SurrealStore(this.parts, fetcher) : this
    return {
      ...{ reader, entity, indexes, sieve },
      spec: isSealed && !entity.model.isUnindexed ? spec : undefined,
      targetsOf: ({ target, anyOf }, most) => idsWithin(reader.#scope(target, sieve), anyOf, most),
    }
  }

  async spellings(entity: Entity, field: string, value: unknown): Promise<readonly unknown[]> {
    const { model } = entity
    if (!this.layout.of(model.table).respelled.includes(field)) return []
    const [row] = await this.fetcher.read({
      table: SPELLING_TABLE,
      id: spellingId(model.table, field, value),
    })
    return isList(row?.spellings) ? row.spellings : []
  }

  write(changes: readonly Change[]): Promise<boolean> {
    for (const change of changes) this.sizes.note(change.entity.model.table, statesOf(change))
    return this.parts.write(changes)
  }
}

const readsAsNull = (shape: Shape | undefined): boolean =>
  shape !== undefined && (shape.makeDefault?.() ?? null) === null
