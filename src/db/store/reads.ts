import { RecordId } from 'surrealdb'
import type { Where } from '../../core/definition/access.js'
import type { Row } from '../../core/definition/entity.js'
import type { Job } from './batcher.js'
import { ALL_ROWS, type Index } from './indexes.js'
import { type Call, quote, rowsIn, run, Script, StatementError } from '../connection/statements.js'

/** `where` names exactly the index's fields. */
export interface IndexScan {
  table: string
  index: Index
  where: Where
  after: string
  limit: number
}

export type Read = { table: string; id: string } | IndexScan

/**
 * Equality on the leading columns, a forward range on the last, and an ORDER BY that repeats them all is the only
 * shape whose cost does not grow with the table. It must hold no other condition: the engine would apply the
 * limit first, and return a short page.
 */
export function scanStatement(script: Script, { table, index, where, after, limit }: IndexScan): string {
  const columns = index.fields.map(quote)
  const equalities = index.fields.map((field) => `${quote(field)} = ${script.bind(where[field] ?? null)}`)
  const select = `SELECT * FROM ${quote(table)} WITH INDEX ${quote(index.name)} WHERE ${equalities.join(' AND ')}`
  if (index.unique) return select
  return `${select} AND _key > ${script.bind(after)} ORDER BY ${columns.join(', ')}, _key LIMIT ${limit}`
}

/** Every row of a table that may have no definition in this process. */
export async function* walkTable(call: Call, table: string): AsyncGenerator<Row[]> {
  for (let after = ''; ;) {
    const script = new Script()
    const scan = scanStatement(script, { table, index: ALL_ROWS, where: { _all: 0 }, after, limit: 250 })
    const rows = rowsIn(await run(call, scan, script.parameters))
    const last = rows.at(-1)
    if (!last) return
    yield rows
    after = last.id
  }
}

/** One call: a statement for each table's ids, and one for each distinct scan. */
export async function serveReads(call: Call, jobs: Job<Read, readonly Row[]>[]): Promise<void> {
  const groups = new Map<string, { first: Read; jobs: typeof jobs }>()
  for (const job of jobs) {
    const read = job.request
    const key = 'id' in read ? read.table : JSON.stringify([read.table, read.where, read.after, read.limit])
    const group = groups.get(key)
    if (group) group.jobs.push(job)
    else groups.set(key, { first: read, jobs: [job] })
  }

  const script = new Script()
  for (const { first, jobs: members } of groups.values()) {
    if ('id' in first) {
      const ids = new Set(members.map(({ request }) => ('id' in request ? request.id : '')))
      script.add(`SELECT * FROM ${script.bind([...ids].map((id) => new RecordId(first.table, id)))}`)
    } else {
      script.add(scanStatement(script, first))
    }
  }
  const results = await call(script.text, script.parameters)

  for (const [place, { first, jobs: members }] of [...groups.values()].entries()) {
    const answer = results[place]
    const rows = rowsIn(answer?.result)
    const found = 'id' in first ? new Map(rows.map((row) => [row.id, [row]])) : undefined
    for (const { request, resolve, reject } of members) {
      if (answer?.status !== 'OK') reject(new StatementError(String(answer?.result)))
      else resolve('id' in request ? (found?.get(request.id) ?? []) : rows)
    }
  }
}
