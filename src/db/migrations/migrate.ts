import { isDeepStrictEqual } from 'node:util'
import type { Entity } from '../../core/definition/entity.js'
import { own, pickBy } from '../../core/helpers/objects.js'
import { type Link, runPatiently } from '../connection/link.js'
import { quote } from '../connection/statements.js'
import { listTableOf } from '../lists/entries.js'
import { sealOf } from '../lists/seal.js'
import { setIndexes } from './build-indexes.js'
import { buildLists, renewSealBreaker } from './build-lists.js'
import { type Catalog, readCatalog, refuseHalfRestored, type TableEntry, writeCatalog } from './catalog.js'
import { type Checked, checkRows, type Findings, USER_HINT } from './check-rows.js'
import { createTable, isNewTable } from './create-table.js'
import { fillBlanks } from './fill-blanks.js'
import { updateSpellings } from './list-spellings.js'
import { hasSealBreaker, isRename, NeedsAllStopped, planStart, type Start, type TablePlan } from './plan.js'
import { runningOn } from './presence.js'
import type { Report } from './progress.js'
import { storeRewrites } from './rewrite.js'
import type { Claim } from './start-lease.js'
import { clearSteps, finishSteps, Steps } from './steps.js'
import { hashOf, hashOfShown, summarise } from './summary.js'
import { dropTable, readTables, SMALL_ROWS_A_STEP } from './tables.js'

/** Those of the checked rows that have to be written. */
async function* rewritesOf(
  start: Start,
  plan: TablePlan,
  pages: AsyncIterable<Checked[]>,
): AsyncGenerator<Checked[]> {
  let isAlone = false
  for await (const page of pages) {
    const rewrites = isRename(plan) ? page : page.filter(({ before, after }) => before !== after)
    if (rewrites.length === 0) continue
    isAlone ||= await start.isAloneOn(plan.entity.model.table)
    if (!isAlone)
      throw new NeedsAllStopped(`${plan.entity.name}: stored records have yet to get their new values`)
    yield rewrites
  }
}

const unlessEmpty = (list: string[]): string[] | undefined =>
  list.length > 0 ? [...new Set(list)] : undefined

/** Hands the rows to be written to `take`, and gives the table's next entry in the catalog. */
export async function checkTable(
  start: Start,
  plan: TablePlan,
  plans: TablePlan[],
  take: (rewrites: AsyncIterable<Checked[]>) => Promise<Partial<TableEntry>>,
): Promise<TableEntry> {
  const { entity, entry, source = '' } = plan
  const { fields, migrations } = entity.model
  const findings: Findings = { blanks: {}, retained: new Set() }
  const outcome = await take(rewritesOf(start, plan, checkRows(start, plan, plans, findings)))
  const isRewrite = plan.migrations.length > 0 || isRename(plan)
  const earlier =
    isRewrite || plan.source === undefined ? [] : [...(entry.earlier ?? []), hashOf(entry.fields)]
  // A newer instance that is still running may yet store values in these.
  const newer = Object.keys(plan.isRollback ? entry.fields : {}).filter(
    (field) => !Object.hasOwn(fields, field),
  )
  return {
    ...entry,
    ...outcome,
    fields: summarise(entity),
    migrations: migrations.map(({ name }) => name),
    blanks: Object.keys(findings.blanks).length > 0 ? findings.blanks : undefined,
    earlier: unlessEmpty(earlier),
    retained: unlessEmpty([...findings.retained, ...newer]),
    formerly: unlessEmpty([...(entry.formerly ?? []), ...(isRename(plan) ? [source] : [])]),
  }
}

export function warnOfRetained(report: Report, { name }: Entity, { retained }: TableEntry): void {
  if (!retained) return
  report.warn(
    { entity: name, fields: retained },
    `${name} was rolled back, and its records can hold what only a newer definition has: ${retained.join(', ')}. ` +
      'Such fields are kept and not served. An enum item is served as it is.' +
      (name === 'User' ? USER_HINT : ''),
  )
}

/** All that can be refused comes before the one write of the catalog, so a start that is refused changes nothing. */
async function changeRecords(start: Start, plans: TablePlan[], claim: Claim): Promise<void> {
  const { link, catalog, report } = start
  const changed = plans.filter(({ needsCheck }) => needsCheck)
  if (changed.length === 0) return
  const steps = new Steps(link)
  try {
    for (const plan of changed)
      catalog.tables[plan.entity.model.table] = await checkTable(start, plan, plans, (rewrites) =>
        storeRewrites(steps, plan, rewrites),
      )
    await claim([])
  } catch (thrown) {
    // If this fails too, the next start does it.
    await steps.giveUp().catch(() => undefined)
    throw thrown
  }
  catalog.unfinished = steps.unfinished
  await writeCatalog(link.call, catalog)
  await finishSteps(link, catalog, report)
}

/** What is left of the tables that a rename or a program's own SurrealQL has removed. */
async function forgetRemoved({ link, catalog, entities }: Start): Promise<void> {
  const tables = await readTables(link.call)
  const kept = pickBy(
    catalog.tables,
    (_, table) => tables.has(table) || entities.some(({ model }) => model.table === table),
  )
  if (isDeepStrictEqual(kept, catalog.tables)) return
  for (const table of Object.keys(catalog.tables).filter((each) => !Object.hasOwn(kept, each))) {
    await runPatiently(link, 'DELETE $seal', { seal: sealOf(table) })
    if (tables.has(listTableOf(table))) await dropTable(link, listTableOf(table), SMALL_ROWS_A_STEP)
  }
  catalog.tables = kept
  await writeCatalog(link.call, catalog)
}

/** Brings the store in line with the definitions. Tables of entities that are not among them stay as they are. */
export async function migrate(
  link: Link,
  entities: Entity[],
  report: Report,
  claim: Claim,
): Promise<Catalog> {
  const catalog = await readCatalog(link.call)
  refuseHalfRestored(catalog)
  if (catalog.unfinished)
    report.warn({}, 'An earlier start was cut off amid a migration. This one finishes that first.')
  await finishSteps(link, catalog, report)
  await clearSteps(link)
  const isAloneOn = async (table: string): Promise<boolean> => {
    await claim([table])
    return (await runningOn(link, table)).length === 0
  }
  const start: Start = { link, catalog, entities, report, isAloneOn }
  const { plans, tables } = await planStart(start)
  await changeRecords(start, plans, claim)
  await forgetRemoved(start)
  let isUnnoted = plans.some(({ entity }) => !own(catalog.tables, entity.model.table)?.firstShown)
  for (const plan of plans) {
    const { entity, spec, defined } = plan
    const { table } = entity.model
    const entry = own(catalog.tables, table)
    if (!entry) throw new Error(`The catalog lacks ${table}`)
    entry.firstShown ??= hashOfShown(entity)
    if (isNewTable(plan, entry, tables)) {
      await createTable(link, plan, entry)
      await updateSpellings(start, entity, entry)
      isUnnoted = true
      continue
    }
    if (!hasSealBreaker(tables, table, defined)) {
      const definitions = [table, listTableOf(table)].map(
        (each) => `DEFINE TABLE IF NOT EXISTS ${quote(each)}`,
      )
      await runPatiently(link, `DELETE $seal; ${definitions.join(';')}`, { seal: sealOf(table) })
    }
    warnOfRetained(report, entity, entry)
    await fillBlanks(start, entity, entry)
    await setIndexes(start, entity, entry)
    await updateSpellings(start, entity, entry)
    await buildLists(start, entity, entry, spec)
    await renewSealBreaker(link, entity, entry)
  }
  if (isUnnoted) await writeCatalog(link.call, catalog)
  return catalog
}
