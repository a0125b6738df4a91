import { z } from 'zod'
import type { Entity, Row } from '../../core/definition/entity.js'
import { type Link, LONG_DEADLINE_MS } from '../connection/link.js'
import { type Call, run, withDeadline } from '../connection/statements.js'
import { LAST_ID, walkTable } from '../store/reads.js'

const REPORT_INTERVAL_MS = 2000
// A smaller table is done before anyone could wonder.
const MIN_REPORTED_ROWS = 500

export type Report = (progress: { entity: string; step: string; done: number; total: number }) => void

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
  const count = await run(
    withDeadline(call, LONG_DEADLINE_MS),
    'SELECT count() FROM type::record($table, $from>..$last) GROUP ALL',
    { table, from, last: LAST_ID },
  )
  const total = z.array(z.object({ count: z.number() })).parse(count)[0]?.count ?? 0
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
