import { isDeepStrictEqual } from 'node:util'
import { RecordId } from 'surrealdb'
import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { isList } from '../../core/helpers/objects.js'
import { weigh } from '../connection/call-size.js'
import { quote, type Script } from '../connection/statements.js'
import { addToCounters, cellOf } from './counters.js'
import { entriesOf, type Entry, type ListSpec, listTableOf } from './entries.js'
import { addToTotals } from './totals.js'

// The statements that keep what is derived in step. They go into the transaction of the write itself.

export interface ListWriter {
  entity: Entity
  spec: ListSpec
  share: string
}

const SORT_ENTRIES_BYTES = 2500

// Not INSERT IGNORE: in memory, the engine takes an entry that this transaction has deleted for one that is there.
const insertEntries = (script: Script, table: string, entries: Entry[]): string[] =>
  entries.length > 0
    ? [
        `INSERT INTO ${quote(listTableOf(table))} ${script.bind(entries)} ON DUPLICATE KEY UPDATE hints = $input.hints RETURN NONE`,
      ]
    : []

export function forNewRecords(
  script: Script,
  { entity, spec, share }: ListWriter,
  records: readonly Row[],
): string[] {
  const { table } = entity.model
  const cells = new Map<string, number>()
  for (const cell of records.map((record) => cellOf(spec, record)))
    cells.set(cell, (cells.get(cell) ?? 0) + 1)
  const hasEntries = Object.keys({ ...spec.sorts, ...spec.items }).length + spec.search.length > 0
  const entries = hasEntries ? records.flatMap((record) => entriesOf(entity, spec, record)) : []
  return [
    ...insertEntries(script, table, entries),
    addToCounters(script, table, share, cells),
    ...(spec.totals
      ? addToTotals(
          script,
          entity,
          spec,
          records.map((record) => [record, 1]),
        )
      : []),
  ]
}

/** `after` is absent for a delete. */
export function forChangedRecord(
  script: Script,
  { entity, spec, share }: ListWriter,
  before: Row,
  after?: Row,
): string[] {
  const { table } = entity.model
  // Splitting text into words is the costly part, and most updates leave it alone.
  const keepsText = after && spec.search.every((field) => before[field] === after[field])
  const changing = keepsText ? { ...spec, search: [] } : spec
  const gone = new Map(entriesOf(entity, changing, before).map((entry) => [entry.id, entry]))
  const added = (after ? entriesOf(entity, changing, after) : []).filter(
    (entry) => !(isDeepStrictEqual(gone.get(entry.id), entry) && gone.delete(entry.id)),
  )
  const [from, to] = [cellOf(spec, before), after && cellOf(spec, after)]
  const cells: [string, number][] =
    to === undefined
      ? [[from, -1]]
      : [
          [from, -1],
          [to, 1],
        ]
  return [
    ...(gone.size > 0
      ? [`DELETE ${script.bind([...gone.keys()].map((id) => new RecordId(listTableOf(table), id)))}`]
      : []),
    ...insertEntries(script, table, added),
    ...(from === to ? [] : [addToCounters(script, table, share, cells)]),
    ...addToTotals(
      script,
      entity,
      spec,
      after
        ? [
            [before, -1],
            [after, 1],
          ]
        : [[before, -1]],
    ),
  ]
}

/** No fewer bytes than a record's entries take. Each two characters of its text can be a word. */
export function weighEntries(entity: Entity, values: Where): number {
  const { model } = entity
  let bytes = model.sorts.length * SORT_ENTRIES_BYTES
  for (const field in values)
    if (isList(values[field]) || model.search.includes(field)) bytes += weigh(values[field]) * 16
  return bytes
}
