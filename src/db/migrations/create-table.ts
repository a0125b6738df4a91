// A table that the store has never had needs no build, so it takes one call in place of twenty.
import { randomBytes } from 'node:crypto'
import { type Link, runPatiently } from '../connection/link.js'
import { quote } from '../connection/statements.js'
import { listTableOf } from '../lists/entries.js'
import { defineSealBreaker, sealOf } from '../lists/seal.js'
import { defineColumn, isDerived } from '../store/columns.js'
import { defineIndex, indexesOf } from '../store/indexes.js'
import { newBuildMark } from './build-indexes.js'
import type { TableEntry } from './catalog.js'
import type { TablePlan } from './plan.js'

export const isNewTable = ({ entity, source }: TablePlan, entry: TableEntry, tables: Set<string>): boolean =>
  source === undefined && entry.indexes.length === 0 && !tables.has(listTableOf(entity.model.table))

/** It fills in the entry. If the start is killed before that is stored, the next one builds all of it again. */
export async function createTable(link: Link, { entity, spec }: TablePlan, entry: TableEntry): Promise<void> {
  const [{ table }, mark, stamp] = [entity.model, newBuildMark(link), randomBytes(8).toString('hex')]
  const indexes = indexesOf(entity.model).map((index) => ({ ...index, name: index.name + mark }))
  const columns = new Set(indexes.flatMap(({ fields }) => fields.filter(isDerived)))
  const statements = [
    ...[table, listTableOf(table)].map((each) => `DEFINE TABLE IF NOT EXISTS ${quote(each)}`),
    ...Array.from(columns, (column) => defineColumn(table, column)),
    ...indexes.map((index) => defineIndex(table, index)),
    defineSealBreaker(table, spec, stamp),
    'UPSERT $seal CONTENT { stamp: $stamp } RETURN NONE',
  ]
  await runPatiently(link, statements.join(';'), { seal: sealOf(table), stamp })
  Object.assign(entry, { indexes, lists: { spec, stamp } })
}
