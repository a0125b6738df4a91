import { createHash } from 'node:crypto'
import { z } from 'zod'
import { rootMessage, StartError } from '../../core/errors/start-error.js'
import { isList, isObject, mapValues } from '../../core/helpers/objects.js'
import { inCalls } from '../connection/call-size.js'
import { type Link, LONG_DEADLINE_MS } from '../connection/link.js'
import { type Call, quote, run, withDeadline } from '../connection/statements.js'
import {
  type Catalog,
  catalogSchema,
  defineSystemTables,
  FORMAT_VERSION,
  readCatalog,
  refuseNewerFormat,
  writeCatalog,
} from '../migrations/catalog.js'
import { defineColumn, exactColumn, indexColumns, isDerived } from '../store/columns.js'
import { defineIndex } from '../store/indexes.js'
import { BACKUP_MARK, reviveMarks } from './backup.js'

const ROWS_A_CALL = 250

const recordLine = z.object({ table: z.string(), record: z.looseObject({ id: z.string() }) })

type RecordLine = z.output<typeof recordLine>

/** Opens the backup anew at each call. */
export type Lines = () => AsyncIterable<string>

const damaged = (problem: string): StartError =>
  new StartError(`The backup is damaged: ${problem}. Nothing was restored. Use another copy.`)

function parseLine(line: string, number: number): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(line, line.includes('{"$') ? reviveMarks : undefined)
    if (isObject(value)) return value
  } catch {
    // Reported below.
  }
  throw damaged(`line ${number} is not a JSON object`)
}

/** Passes on each record, and ends without throwing only if the whole file is sound. */
async function readBackup(lines: Lines, onRecord?: (line: RecordLine) => Promise<void>): Promise<Catalog> {
  const hash = createHash('sha256')
  let catalog: Catalog | undefined
  let sealed = false
  let number = 0
  for await (const line of lines()) {
    number += 1
    if (line.trim() === '') continue
    const value = parseLine(line, number)
    if (sealed) throw damaged('it goes on after its checksum')
    if (!catalog) {
      if (value.type !== BACKUP_MARK) throw damaged('it does not start as a Duet backup does')
      refuseNewerFormat(value, 'The backup')
      catalog = catalogSchema.safeParse(value).data
      if (!catalog) throw damaged('its first line is incomplete')
    } else if ('sha256' in value) {
      if (value.sha256 !== hash.copy().digest('hex')) throw damaged('its checksum does not match')
      sealed = true
    } else {
      const { data } = recordLine.safeParse(value)
      if (!data || !Object.hasOwn(catalog.tables, data.table)) throw damaged(`line ${number} is not a record`)
      await onRecord?.(data)
    }
    hash.update(`${line}\n`)
  }
  if (!catalog || !sealed) throw damaged('it is cut short')
  return catalog
}

export const verifyBackup = (lines: Lines): Promise<Catalog> => readBackup(lines)

async function wipe(call: Call, catalog: Catalog): Promise<void> {
  for (const table of Object.keys(catalog.tables)) await run(call, `REMOVE TABLE IF EXISTS ${quote(table)}`)
  await writeCatalog(call, { format: FORMAT_VERSION, tables: {} })
}

async function refuseData(call: Call, catalog: Catalog): Promise<void> {
  const info = await run(call, 'INFO FOR DB')
  const tables = isObject(info) && isObject(info.tables) ? Object.keys(info.tables) : []
  for (const table of tables) {
    if (table.startsWith('_') || (catalog.restoring && Object.hasOwn(catalog.tables, table))) continue
    const rows = await run(call, 'SELECT id FROM type::table($table) LIMIT 1', { table })
    if (isList(rows) && rows.length > 0) {
      throw new StartError('The store has data already. Restore into an empty DATA_DIR or database.')
    }
  }
}

/** What is derived is made anew at the next start, and an index that an earlier release put on a keyword is moved. */
const forNewStore = (catalog: Catalog): Catalog => ({
  ...catalog,
  tables: mapValues(catalog.tables, ({ fields, indexes, migrations, blanks }) => ({
    fields,
    blanks,
    indexes: indexes.map((index) => ({ ...index, fields: index.fields.map(exactColumn) })),
    migrations,
  })),
})

/** Loads a backup that `verifyBackup` gave `backedUp` for. Gives the number of records. */
export async function restoreBackup(link: Link, lines: Lines, backedUp: Catalog): Promise<number> {
  const call = withDeadline(link.call, LONG_DEADLINE_MS)
  const catalog = forNewStore(backedUp)
  await defineSystemTables(call)
  const existing = await readCatalog(call)
  await refuseData(call, existing)
  await wipe(call, existing)

  let count = 0
  let batch = { table: '', rows: new Array<object>() }
  const flush = async (table: string): Promise<void> => {
    for (const rows of inCalls(batch.rows, ROWS_A_CALL))
      await run(call, `INSERT INTO ${quote(batch.table)} $rows RETURN NONE`, { rows })
    batch = { table, rows: [] }
  }
  try {
    await writeCatalog(call, { ...catalog, restoring: true })
    for (const [table, { indexes }] of Object.entries(catalog.tables)) {
      await run(call, `DEFINE TABLE IF NOT EXISTS ${quote(table)}`)
      for (const column of indexes.flatMap(({ fields }) => fields.filter(isDerived)))
        await run(call, defineColumn(table, column))
      for (const index of indexes) await run(call, defineIndex(table, index))
    }
    await readBackup(lines, async ({ table, record }) => {
      if (table !== batch.table || batch.rows.length === ROWS_A_CALL) await flush(table)
      batch.rows.push({ ...record, ...indexColumns(record.id) })
      count += 1
    })
    await flush('')
    await writeCatalog(call, catalog)
    return count
  } catch (cause) {
    await wipe(call, catalog)
    throw cause instanceof StartError
      ? cause
      : new StartError(`Nothing was restored: ${rootMessage(cause)}`, { cause })
  }
}
