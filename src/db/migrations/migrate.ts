import { isDeepStrictEqual } from 'node:util'
import type { Entity, Migration } from '../../core/definition/entity.js'
import { mapValues } from '../../core/helpers/objects.js'
import { StartError } from '../../core/errors/start-error.js'
import { type Catalog, readWholeCatalog, type TableEntry, writeCatalog } from './catalog.js'
import { outline } from './conform.js'
import { ALL_ROWS, defineIndex, type Index, indexesOf } from '../store/indexes.js'
import type { Link } from '../connection/link.js'
import { migrateRows } from './migrate-rows.js'
import { type Call, quote, run } from '../connection/statements.js'
import { transact } from '../store/transaction.js'

const summarise = ({ model }: Entity): TableEntry['fields'] =>
  mapValues(model.fields, (shape, field) => JSON.stringify([outline(shape), model.unique.includes(field)]))

function pendingMigrations(entity: Entity, entry: TableEntry): readonly Migration[] {
  const { migrations } = entity.model
  for (const [position, name] of entry.migrations.entries()) {
    if (migrations[position]?.name === name) continue
    throw new StartError(
      `${entity.name}: the store has run the migration "${name}", which must stay at position ` +
        `${position + 1} of "migrations". Put it back, or run the newer code that has it.`,
    )
  }
  return migrations.slice(entry.migrations.length)
}

const lacks = (indexes: Index[], index: Index): boolean => !indexes.some(({ name }) => name === index.name)

/** Each index enters the catalog only once it is built, so a start that is killed builds it again. */
async function setIndexes(call: Call, catalog: Catalog, table: string, wanted: Index[]): Promise<void> {
  const entry = catalog.tables[table]
  if (!entry) return
  const stale = entry.indexes.filter((index) => lacks(wanted, index))
  const missing = wanted.filter((index) => lacks(entry.indexes, index))
  if (stale.length > 0) {
    entry.indexes = entry.indexes.filter((index) => !stale.includes(index))
    await writeCatalog(call, catalog)
    for (const { name } of stale) await run(call, `REMOVE INDEX IF EXISTS ${quote(name)} ON ${quote(table)}`)
  }
  if (missing.length > 0) {
    for (const index of missing) await run(call, defineIndex(table, index))
    entry.indexes.push(...missing)
    await writeCatalog(call, catalog)
  }
}

/** Brings the store in line with the definitions. Tables of entities that are not among them stay as they are. */
export async function migrate(link: Link, entities: Entity[]): Promise<void> {
  const { call } = link
  let catalog = await readWholeCatalog(call)
  const entryOf = ({ model }: Entity): TableEntry =>
    (catalog.tables[model.table] ??= { fields: {}, indexes: [], migrations: [] })
  const hasChanged = (entity: Entity): boolean =>
    pendingMigrations(entity, entryOf(entity)).length > 0 ||
    !isDeepStrictEqual(entryOf(entity).fields, summarise(entity))

  for (const entity of entities) {
    if (entryOf(entity).indexes.length > 0) continue
    await run(call, `DEFINE TABLE IF NOT EXISTS ${quote(entity.model.table)}`)
    await setIndexes(call, catalog, entity.model.table, [ALL_ROWS])
  }
  const changed = entities.filter(hasChanged)
  for (const entity of changed) {
    // Unique indexes would trip over values that a migration swaps or that need no longer be unique. They are
    // built again below, or by the next start if this one fails.
    if (pendingMigrations(entity, entryOf(entity)).length === 0) continue
    await setIndexes(
      call,
      catalog,
      entity.model.table,
      entryOf(entity).indexes.filter(({ unique }) => !unique),
    )
  }
  if (changed.length > 0) {
    await transact(link, async (transaction) => {
      catalog = await readWholeCatalog(transaction.call)
      for (const entity of entities.filter(hasChanged)) {
        const entry = entryOf(entity)
        await migrateRows(transaction.call, entity, pendingMigrations(entity, entry))
        entry.fields = summarise(entity)
        entry.migrations = entity.model.migrations.map(({ name }) => name)
      }
      await writeCatalog(transaction.call, catalog)
    })
  }
  for (const { model } of entities) await setIndexes(call, catalog, model.table, indexesOf(model))
}
