import { RecordId } from 'surrealdb'
import { rootMessage, StartError } from '../../core/errors/start-error.js'
import { mapValues } from '../../core/helpers/objects.js'
import { overlapping } from '../../core/helpers/overlapping.js'
import { STEP_BYTES } from '../connection/call-size.js'
import { type Link, runPatiently } from '../connection/link.js'
import { type Call, quote, rowsIn, run } from '../connection/statements.js'
import { listTableOf } from '../lists/entries.js'
import { sealOf } from '../lists/seal.js'
import { hasBuildMark, newBuildMark } from '../migrations/build-indexes.js'
import { type Catalog, emptyCatalog, readCatalog, STEP_TABLE, writeCatalog } from '../migrations/catalog.js'
import { progressOf, type Report } from '../migrations/progress.js'
import { withStartLease } from '../migrations/start-lease.js'
import { clearTable, dropTable, hasRows, readTables, SMALL_ROWS_A_STEP } from '../migrations/tables.js'
import { defineColumn, exactColumn, indexColumns, isDerived } from '../store/columns.js'
import { defineIndex } from '../store/indexes.js'
import { takenFields } from '../store/writes.js'
import { type Contents, type Lines, readBackup } from './read-backup.js'

const ROWS_A_STEP = 500
const ROWS_A_DELETE = 100

async function wipe(link: Link, catalog: Catalog): Promise<void> {
  const tables = await readTables(link.call)
  // A wipe that is killed must not pass for a restore to go on with.
  await writeCatalog(link.call, { ...catalog, restoring: true, restoringFrom: undefined })
  for (const table of Object.keys(catalog.tables)) {
    await runPatiently(link, 'DELETE $seal', { seal: sealOf(table) })
    if (tables.has(table)) await dropTable(link, table, ROWS_A_DELETE)
    if (tables.has(listTableOf(table))) await dropTable(link, listTableOf(table), SMALL_ROWS_A_STEP)
  }
  await clearTable(link, STEP_TABLE, ROWS_A_DELETE)
  await writeCatalog(link.call, emptyCatalog())
}

async function refuseData(call: Call, catalog: Catalog): Promise<void> {
  for (const table of await readTables(call)) {
    if (table.startsWith('_') || (catalog.restoring && Object.hasOwn(catalog.tables, table))) continue
    if (await hasRows(call, table))
      throw new StartError('The store has data already. Restore into an empty DATA_DIR or database.')
  }
}

/** What is derived is made anew at the next start, and an index that an earlier release put on a keyword is moved. */
const forNewStore = (link: Link, catalog: Catalog): Catalog => ({
  format: catalog.format,
  tables: mapValues(catalog.tables, (entry) => ({
    ...entry,
    ...{ lists: undefined, cleaning: undefined, building: undefined },
    indexes: entry.indexes.map((index) => ({
      ...index,
      name: hasBuildMark(index) ? index.name : index.name + newBuildMark(link),
      fields: index.fields.map(exactColumn),
    })),
  })),
})

async function begin(link: Link, backup: Contents): Promise<Catalog> {
  const catalog = { ...forNewStore(link, backup.catalog), restoring: true }
  await writeCatalog(link.call, catalog)
  for (const [table, { indexes }] of Object.entries(catalog.tables)) {
    const columns = indexes.flatMap(({ fields }) => fields.filter(isDerived))
    await runPatiently(link, `DEFINE TABLE IF NOT EXISTS ${quote(table)}`)
    for (const column of columns) await runPatiently(link, defineColumn(table, column))
    for (const index of indexes) await runPatiently(link, defineIndex(table, index))
  }
  await writeCatalog(link.call, { ...catalog, restoringFrom: backup.sha256 })
  return catalog
}

interface Step {
  table: string
  rows: object[]
  /** The records of its table up to its last one. */
  done: number
}

/** The same file always gives the same steps. */
async function* stepsOf(lines: Lines): AsyncGenerator<Step> {
  const counts = new Map<string, number>()
  let step: Step | undefined
  let bytes = 0
  for await (const line of readBackup(lines)) {
    if ('file' in line) break
    const { table, record, length } = line
    if (step?.table !== table || step.rows.length === ROWS_A_STEP || bytes + length > STEP_BYTES / 2) {
      if (step) yield step
      step = { table, rows: [], done: counts.get(table) ?? 0 }
      bytes = 0
    }
    step.rows.push(Object.assign(record, indexColumns(record.id)))
    counts.set(table, (step.done += 1))
    bytes += length
  }
  if (step) yield step
}

/** Each step commits with a mark, so a restore that was killed skips those. */
async function load(
  link: Link,
  lines: Lines,
  backup: Contents,
  isResumed: boolean,
  report: Report,
): Promise<void> {
  const tell = new Map(
    Array.from(backup.counts, ([table, total]) => [
      table,
      progressOf(report, table, 'restoring records', total),
    ]),
  )
  await overlapping(stepsOf(lines), async ({ table, rows, done }) => {
    const mark = new RecordId(STEP_TABLE, `restored ${table} ${done}`)
    const isDone = isResumed && rowsIn(await run(link.call, 'SELECT * FROM $mark', { mark })).length > 0
    const text = `BEGIN; INSERT INTO ${quote(table)} $rows RETURN NONE; CREATE $mark RETURN NONE; COMMIT`
    if (!isDone) await runPatiently(link, text, { rows, mark })
    tell.get(table)?.(done)
  })
}

/** The file itself is at fault, so another try would fail too. */
const isHopeless = (thrown: unknown): boolean =>
  thrown instanceof StartError ||
  takenFields(thrown) !== undefined ||
  rootMessage(thrown).startsWith('Database record')

/** Loads a backup that `verifyBackup` has passed. The store opens only once `loadFiles` has ended too. */
export const restoreBackup = (
  link: Link,
  lines: Lines,
  backup: Contents,
  report: Report,
  loadFiles?: () => Promise<void>,
): Promise<void> =>
  withStartLease(link, async () => {
    const existing = await readCatalog(link.call)
    await refuseData(link.call, existing)
    const isResumed = existing.restoringFrom === backup.sha256
    if (!isResumed) await wipe(link, existing)
    const catalog = isResumed ? existing : await begin(link, backup)
    try {
      await load(link, lines, backup, isResumed, report)
      await loadFiles?.()
    } catch (cause) {
      if (!isHopeless(cause))
        throw new StartError(
          `The restore stopped (${rootMessage(cause)}). Run it again, and it goes on from there.`,
        )
      await wipe(link, catalog)
      throw cause instanceof StartError
        ? cause
        : new StartError(`Nothing was restored: ${rootMessage(cause)}`)
    }
    await writeCatalog(link.call, { ...catalog, restoring: undefined, restoringFrom: undefined })
    await clearTable(link, STEP_TABLE, SMALL_ROWS_A_STEP)
  })
