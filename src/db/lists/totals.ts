// One counter for each value of a field in `totals`. There are too many to keep in shares, so two writers of one
// value meet on its counter, and one of them starts over.
import { RecordId } from 'surrealdb'
import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { shapeOfField } from '../../core/definition/values.js'
import { type Tests, valuesIn } from '../../core/lists/conditions.js'
import type { Script } from '../connection/statements.js'
import { LAST_ID } from '../store/reads.js'
import { addCounts } from './counters.js'
import { itemKey, type ListSpec, listTableOf } from './entries.js'
import type { Scope } from './sources.js'

const MAX_VALUES_READ = 20_000

const prefixOf = (field: string): string => `n ${field} `

const counterOf = (entity: Entity, field: string, value: unknown): string =>
  prefixOf(field) + itemKey(entity, field, value)

/** Each record adds its number to the counter of each of its values. */
export function addToTotals(
  script: Script,
  entity: Entity,
  { totals = {} }: ListSpec,
  records: readonly (readonly [Where, number])[],
): string[] {
  const counters = new Map<string, { id: string; value: unknown; count: number }>()
  for (const field in totals) {
    for (const [record, count] of records) {
      for (const [id, value] of new Map(
        valuesIn(record[field]).map((each) => [counterOf(entity, field, each), each]),
      ))
        counters.set(id, { id, value: value ?? null, count: (counters.get(id)?.count ?? 0) + count })
    }
  }
  const table = listTableOf(entity.model.table)
  const changed = [...counters.values()].filter(({ count }) => count !== 0)
  const lowered = changed.filter(({ count }) => count < 0).map(({ id }) => new RecordId(table, id))
  return [
    ...(changed.length > 0 ? [addCounts(script, table, changed)] : []),
    ...(lowered.length > 0 ? [`DELETE ${script.bind(lowered)} WHERE count = 0`] : []),
  ]
}

/** The counters that hold the answer, if any do: for values of one field, and no other condition. */
export async function readTotals(
  { reader, entity, spec }: Scope,
  alternatives: Tests[],
  by?: string,
): Promise<readonly Row[] | undefined> {
  const [tests, ...others] = alternatives
  if (!tests || others.length > 0 || tests.length > 1) return undefined
  const [test] = tests
  const field = by ?? test?.field
  if (field === undefined || !Object.hasOwn(spec?.totals ?? {}, field)) return undefined
  if (!test) {
    const all = await reader.entries(entity, prefixOf(field), prefixOf(field) + LAST_ID, MAX_VALUES_READ)
    return all.length < MAX_VALUES_READ ? all : undefined
  }
  const isList = shapeOfField(entity, field).kind === 'list'
  if (test.op !== 'oneOf' || test.field !== field || (isList && by !== undefined)) return undefined
  const ids = new Set(test.values.map((value) => counterOf(entity, field, value)))
  const found = (await Promise.all([...ids].map((id) => reader.entry(entity, id)))).filter(
    (row) => row !== undefined,
  )
  // A record that holds two of the items would count twice.
  return isList && found.length > 1 ? undefined : found
}
