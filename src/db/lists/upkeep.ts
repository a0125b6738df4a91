import { isDeepStrictEqual } from 'node:util'
import { RecordId } from 'surrealdb'
import type { Where } from '../../core/definition/access.js'
import type { Entity } from '../../core/definition/entity.js'
import { isList } from '../../core/helpers/objects.js'
import { weigh } from '../connection/call-size.js'
import { quote, type Script } from '../connection/statements.js'
import { KEY_BYTES } from '../store/footprint.js'
import type { Change } from '../store/store.js'
import { entriesOf, type Entry, type ListSpec, listTableOf } from './entries.js'

const SORT_ENTRIES_BYTES = 2500

/** Adds the statements that keep the entries in step with these changes of one entity. Gives their bytes. */
export function addEntries(
  script: Script,
  entity: Entity,
  spec: ListSpec,
  changes: readonly Change[],
): number {
  if (Object.keys({ ...spec.sorts, ...spec.items }).length + spec.search.length === 0) return 0
  const gone = new Map<string, Entry>()
  const added: Entry[] = []
  for (const { before, after } of changes) {
    // Splitting text into words is the costly part, and most updates leave it alone.
    const keepsText = before && after && spec.search.every((field) => before[field] === after[field])
    const changing = keepsText ? { ...spec, search: [] } : spec
    for (const entry of before ? entriesOf(entity, changing, before) : []) gone.set(entry.id, entry)
    for (const entry of after ? entriesOf(entity, changing, after) : []) {
      if (before && isDeepStrictEqual(gone.get(entry.id), entry)) gone.delete(entry.id)
      else added.push(entry)
    }
  }
  const table = listTableOf(entity.model.table)
  if (gone.size > 0)
    script.add(`DELETE ${script.bind([...gone.keys()].map((id) => new RecordId(table, id)))}`)
  // Not INSERT IGNORE: in memory, the engine takes an entry that this transaction has deleted for one that is there.
  if (added.length > 0)
    script.add(
      `INSERT INTO ${quote(table)} ${script.bind(added)} ON DUPLICATE KEY UPDATE hints = $input.hints RETURN NONE`,
    )
  return [...gone.values(), ...added].reduce((bytes, { id }) => bytes + KEY_BYTES + id.length, 0)
}

/** No fewer bytes than a record's entries take. Each two characters of its text can be two words. */
export function weighEntries(entity: Entity, values: Where): number {
  const { model } = entity
  let bytes = model.sorts.length * SORT_ENTRIES_BYTES
  for (const field in values)
    if (isList(values[field]) || model.search.includes(field)) bytes += weigh(values[field]) * 32
  return bytes
}
