import { RecordId } from 'surrealdb'
import type { Where } from '../../core/definition/access.js'
import type { Row } from '../../core/definition/entity.js'
import { isList } from '../../core/helpers/objects.js'
import { nextStep, type RowSizes } from '../connection/call-size.js'
import {
  type Call,
  quote,
  rowsIn,
  run,
  Script,
  StatementError,
  type StatementResult,
} from '../connection/statements.js'
import type { Job } from './batcher.js'
import { ALL_ROWS, type Index, isSameIndex } from './indexes.js'

/** `where` names exactly the index's columns. Undefined finds the rows that lack the column. */
export interface IndexScan {
  table: string
  index: Index
  where: Where
  after: string
  limit: number
  only?: readonly string[]
}

export interface RangeScan {
  table: string
  after: string
  before: string
  limit: number
  /** The columns to read, besides the id. */
  only?: readonly string[]
}

export type Read = { table: string; id: string } | IndexScan | RangeScan

const selected = (columns?: readonly string[]): string =>
  columns ? [...new Set(['id', ...columns])].map(quote).join(', ') : '*'

/**
 * Equality on the leading columns, a forward range on the last, and an ORDER BY that repeats them all is the only
 * shape whose cost does not grow with the table. It must hold no other condition: the engine would apply the
 * limit first, and return a short page.
 */
export function scanStatement(
  script: Script,
  { table, index, where, after, limit, only }: IndexScan,
): string {
  // The table is in the order of its ids, and quicker to read than an index.
  if (isSameIndex(index, ALL_ROWS))
    return rangeStatement(script, { table, after, before: LAST_ID, limit, only })
  const columns = index.fields.map(quote)
  const equalities = index.fields.map((field) => `${quote(field)} = ${script.bind(where[field])}`)
  const select = `SELECT ${selected(only && [...only, ...index.fields, '_key'])} FROM ${quote(table)} WITH INDEX ${quote(index.name)} WHERE ${equalities.join(' AND ')}`
  if (index.unique) return select
  return `${select} AND _key > ${script.bind(after)} ORDER BY ${columns.join(', ')}, _key LIMIT ${limit}`
}

/** The rows whose ids lie between the two. In no other way of writing a range does the limit end the scan. */
const rangeStatement = (script: Script, { table, after, before, limit, only }: RangeScan): string =>
  `SELECT ${selected(only)} FROM type::record(${script.bind(table)}, ${script.bind(after)}>..${script.bind(before)}) LIMIT ${limit}`

/** Equal for equal columns alone. JSON would take NaN for null, and a date for its text. */
export const keyOfColumns = ({ name, fields }: Index, valueOf: (column: string) => unknown): string =>
  fields.reduce((key, column) => {
    const value = valueOf(column)
    const text = typeof value === 'number' ? String(value) : JSON.stringify(value)
    return `${key} ${value instanceof Date ? '@' : ''}${text}`
  }, name)

/** Sorts after every id. */
export const LAST_ID = '\u{10ffff}'

const FIRST_STEP = 4
const WALK_STEP = 250

/**
 * Every row of a table that may have no definition in this process. It trusts no index. It sizes each page by the
 * rows before it, and reads it while the caller works on those.
 */
export async function* walkTable(call: Call, table: string, from = ''): AsyncGenerator<Row[]> {
  const read = async (after: string, limit: number): Promise<Row[]> => {
    const script = new Script()
    const scan = rangeStatement(script, { table, after, before: LAST_ID, limit })
    return rowsIn(await run(call, scan, script.parameters))
  }
  for (let [limit, next] = [FIRST_STEP, read(from, FIRST_STEP)]; ;) {
    const rows = await next
    const last = rows.at(-1)
    if (!last) return
    limit = nextStep(limit, rows, WALK_STEP)
    next = read(last.id, limit)
    next.catch(() => undefined)
    yield rows
  }
}

/** Each statement gets a snapshot of its own, which costs as much as several rows. So they go as one, unless one fails. */
async function runAll(call: Call, { statements, text, parameters }: Script): Promise<StatementResult[]> {
  if (statements.length === 1) return call(text, parameters)
  const [all] = await call(`RETURN [(${statements.join('),(')})]`, parameters)
  return all?.status === 'OK' && isList(all.result)
    ? all.result.map((result) => ({ status: 'OK', result }))
    : call(text, parameters)
}

/** One call: a statement for each table's ids, and one for each distinct scan. */
export async function serveReads(
  call: Call,
  jobs: Job<Read, readonly Row[]>[],
  sizes: RowSizes,
): Promise<void> {
  const groups = new Map<string, { first: Read; jobs: typeof jobs }>()
  for (const job of jobs) {
    const read = job.request
    const key =
      'id' in read
        ? read.table
        : JSON.stringify([
            read.table,
            'index' in read ? keyOfColumns(read.index, (column) => read.where[column]) : read.before,
            read.after,
            read.limit,
            read.only,
          ])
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
      script.add('index' in first ? scanStatement(script, first) : rangeStatement(script, first))
    }
  }
  const results = await runAll(call, script)

  for (const [place, { first, jobs: members }] of [...groups.values()].entries()) {
    const answer = results[place]
    const rows = rowsIn(answer?.result)
    if ('id' in first || !first.only) sizes.note(first.table, rows)
    const found = 'id' in first ? new Map(rows.map((row) => [row.id, [row]])) : undefined
    for (const { request, resolve, reject } of members) {
      if (answer?.status !== 'OK') reject(new StatementError(String(answer?.result)))
      else resolve('id' in request ? (found?.get(request.id) ?? []) : rows)
    }
  }
}
