import { randomBytes } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import { overlapping } from '../../core/helpers/overlapping.js'
import { MARK_TABLE } from '../cache/marks.js'
import { inCalls, STEP_BYTES } from '../connection/call-size.js'
import { type Link, runPatiently } from '../connection/link.js'
import { quote, run, Script } from '../connection/statements.js'
import { FOLDED_SHARE } from '../lists/counters.js'
import { type ListSpec, listTableOf } from '../lists/entries.js'
import { defineSealBreaker, readSeals, sealOf } from '../lists/seal.js'
import { addEntries, weighEntries } from '../lists/upkeep.js'
import { Deferred } from '../store/deferred.js'
import { creation } from '../store/store.js'
import { outdateOpenWrites } from '../store/write-gate.js'
import { type Catalog, type TableEntry, writeCatalog } from './catalog.js'
import type { Start } from './plan.js'
import { walkReporting } from './progress.js'
import { clearTable, SMALL_ROWS_A_STEP } from './tables.js'

const PAGES_A_STEP = 16

async function beginBuild(
  link: Link,
  catalog: Catalog,
  table: string,
  entry: TableEntry,
  spec: ListSpec,
): Promise<void> {
  const stamp = randomBytes(8).toString('hex')
  await runPatiently(link, 'DELETE $seal', { seal: sealOf(table) })
  await runPatiently(link, defineSealBreaker(table, spec, stamp))
  if (link.isServer) await outdateOpenWrites(link)
  await clearTable(link, listTableOf(table), SMALL_ROWS_A_STEP)
  entry.lists = { spec, stamp }
  await writeCatalog(link.call, catalog)
  await runPatiently(link, "UPSERT $seal CONTENT { stamp: $stamp, through: '' }", {
    seal: sealOf(table),
    stamp,
  })
}

/** The pages of a walk that belong to one step. */
async function* nextPages(walk: AsyncIterator<Row[]>): AsyncGenerator<Row[]> {
  for (let count = 0; count < PAGES_A_STEP; count += 1) {
    const page = await walk.next()
    if (page.done) return
    yield page.value
  }
}

/**
 * Entries can be written twice, so they go out side by side. Each step then commits their counters with a note of how
 * far it got, and a start that is killed goes on from there.
 */
export async function buildLists(
  start: Start,
  entity: Entity,
  entry: TableEntry,
  spec: ListSpec,
): Promise<void> {
  const [{ link, catalog, report }, { table }] = [start, entity.model]
  const stamp = isDeepStrictEqual(entry.lists?.spec, spec) ? entry.lists?.stamp : undefined
  const seal = (await readSeals(link.call, [table])).find((each) => each.stamp === stamp)
  if (seal && seal.through === undefined) return
  if (stamp !== undefined && !(await start.isAloneOn(table))) return
  if (!seal) await beginBuild(link, catalog, table, entry, spec)

  const walk = walkReporting(link, entity, 'building lists', report, seal)
  for (let done = seal?.done ?? 0, isOver = false; !isOver;) {
    const counters = new Deferred({ of: () => ({ spec }) }, FOLDED_SHARE)
    let through: string | undefined
    await overlapping(nextPages(walk), async (rows) => {
      const changes = rows.map((row) => creation(entity, toRecord(entity, row)))
      counters.add(changes)
      through = rows.at(-1)?.id
      done += rows.length
      for (const part of inCalls(changes, Infinity, ({ after }) => weighEntries(entity, after), STEP_BYTES)) {
        const script = new Script()
        addEntries(script, entity, spec, part)
        if (script.text !== '') await runPatiently(link, script.text, script.parameters)
      }
    })
    const script = new Script()
    for (const add of counters.parts()) add(script)
    script.add(
      `UPDATE ${script.bind(sealOf(table))} SET through = ${script.bind(through)}, done = ${done} RETURN NONE`,
    )
    await runPatiently(link, `BEGIN;${script.text};COMMIT`, script.parameters)
    isOver = through === undefined
  }
}

/** An earlier release's event notes no write for the feed or the caches. */
export async function renewSealBreaker(
  link: Link,
  { model: { table } }: Entity,
  { lists }: TableEntry,
): Promise<void> {
  const event = await run(link.call, `(INFO FOR TABLE ${quote(table)}).events.break_seal`)
  if (!lists || String(event).includes(MARK_TABLE)) return
  await runPatiently(link, defineSealBreaker(table, lists.spec, lists.stamp))
  if (link.isServer) await outdateOpenWrites(link)
}
