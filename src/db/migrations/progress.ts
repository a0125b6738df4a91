import { z } from 'zod'
import type { Entity, Row } from '../../core/definition/entity.js'
import type { Link } from '../connection/link.js'
import { type Call, run } from '../connection/statements.js'
import { LAST_ID, walkTable } from '../store/reads.js'

const REPORT_INTERVAL_MS = 2000
// A smaller table is done before anyone could wonder.
const MIN_REPORTED_ROWS = 500
const COUNT_STEP = 1000

export type Report = (progress: { entity: string; step: string; done: number; total: number }) => void

/** In steps, since the engine holds a whole range in memory to count it. */
async function countAfter(call: Call, table: string, from: string): Promise<number> {
  const text = `SELECT VALUE record::id(id) FROM type::record($table, $after>..$last) LIMIT ${COUNT_STEP}`
  for (let [after, count] = [from, 0]; ;) {
    const ids = z.array(z.string()).parse(await run(call, text, { table, after, last: LAST_ID }))
    count += ids.length
    const last = ids.at(-1)
    if (last === undefined || ids.length < COUNT_STEP) return count
    after = last
  }
}

/** Walks a table, and says how far it has come: at the start, every few seconds, and at the end. */
export async function* walkReporting(
  link: Link,
  call: Call,
  entity: Entity,
  step: string,
  report: Report,
  from = '',
): AsyncGenerator<Row[]> {
  const { table } = entity.model
  const total = await countAfter(call, table, from)
  let [done, reportedAt] = [0, -Infinity]
  for await (const rows of walkTable(link, call, table, from)) {
    if (total >= MIN_REPORTED_ROWS && performance.now() - reportedAt > REPORT_INTERVAL_MS) {
      report({ entity: entity.name, step, done, total })
      reportedAt = performance.now()
    }
    yield rows
    done += rows.length
  }
  if (total >= MIN_REPORTED_ROWS) report({ entity: entity.name, step, done, total: done })
}
