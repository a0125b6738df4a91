import { RecordId } from 'surrealdb'
import { instantKey, sameValue } from '../../core/definition/values.js'
import { Fault } from '../../core/errors/results.js'
import { isList } from '../../core/helpers/objects.js'
import { type Call, failureIn, isConflict, quote, Script, StatementError } from '../connection/statements.js'
import type { Job } from './batcher.js'
import { indexColumns, lookupColumn } from './columns.js'
import { uniqueInstants } from './indexes.js'
import type { Layout } from './layout.js'
import { scanStatement } from './reads.js'
import { type Change, duplicateValue } from './store.js'

export const GUARD_TABLE = '_guard'

const LINK_GONE = 'a linked record is gone'

type WriteJob = Job<Change, boolean>

/**
 * The engine detects only two writes to one key, never a write to what another transaction read. So those who
 * depend on each other's reads all write one guard record, and one of them loses.
 */
export const takeGuard = (script: Script, name: string): string =>
  `UPSERT ${script.bind(new RecordId(GUARD_TABLE, name))} SET count += 1 RETURN NONE`

export const recordGuard = (table: string, id: string): string => `${table}/${id}`

export const releaseGuard = (script: Script, name: string): string =>
  `DELETE ${script.bind(new RecordId(GUARD_TABLE, name))}`

/**
 * A unique index on the instant could not be built over two spellings that an earlier release let in, so each write
 * looks for itself. Two that race take one guard. `claimed` holds the instants of the batch's earlier changes.
 */
function refuseTakenInstants(script: Script, change: Change, layout: Layout, claimed: Set<string>): void {
  const { model } = change.entity
  if (change.kind === 'delete') return
  for (const field of uniqueInstants(model)) {
    const value = change.kind === 'insert' ? change.row[field] : change.values[field]
    if (
      typeof value !== 'string' ||
      (change.kind === 'update' && sameValue(model.fields[field], value, change.row[field]))
    )
      continue
    const where = { [lookupColumn(model, field)]: instantKey(value) }
    const guard = `${model.table}/${field}/${instantKey(value)}`
    const holders = scanStatement(script, {
      table: model.table,
      index: layout.indexFor(model.table, where),
      where,
      after: '',
      limit: 1,
    })
    script.add(`IF ${String(claimed.has(guard))} OR (${holders}) != [] { THROW "taken-${field}" }`)
    script.add(takeGuard(script, guard))
    script.add(releaseGuard(script, guard))
    claimed.add(guard)
  }
}

/** Gives, for each change that has one, the place of the statement which tells whether its version still held. */
function addChanges(script: Script, changes: Change[], layout: Layout): (number | undefined)[] {
  const inserts = new Map<string, object[]>()
  const guarded = new Set<string>()
  const places = changes.map((change) => {
    const { table } = change.entity.model
    for (const { entity, id } of change.kind === 'delete' ? [] : change.links) {
      const guard = recordGuard(entity.model.table, id)
      if (guarded.has(guard)) continue
      guarded.add(guard)
      // Not record::exists, which is false for a record that this transaction has written.
      script.add(
        `IF (SELECT * FROM ${script.bind(new RecordId(entity.model.table, id))}) = [] { THROW "${LINK_GONE}" }`,
      )
      script.add(takeGuard(script, guard))
    }
    refuseTakenInstants(script, change, layout, guarded)
    if (change.kind === 'insert') {
      const rows = inserts.get(table) ?? []
      rows.push({ ...change.row, ...indexColumns(change.row.id) })
      inserts.set(table, rows)
      return undefined
    }
    const target = script.bind(new RecordId(table, change.row.id))
    const unchanged = `WHERE version = ${script.bind(change.row.version)}`
    if (change.kind === 'delete') return script.add(`DELETE ${target} ${unchanged} RETURN BEFORE`)
    // SET, since MERGE would blend a nested object with its old value.
    const values = Object.entries(change.values).map(
      ([field, value]) => `${quote(field)} = ${script.bind(value)}`,
    )
    return script.add(`UPDATE ${target} SET ${values.join(', ')} ${unchanged} RETURN VALUE version`)
  })
  for (const [table, rows] of inserts)
    script.add(`INSERT INTO ${quote(table)} ${script.bind(rows)} RETURN NONE`)
  return places
}

async function apply(call: Call, jobs: WriteJob[], layout: Layout, ownTransaction: boolean): Promise<void> {
  const script = new Script()
  script.add('BEGIN')
  const places = addChanges(
    script,
    jobs.map((job) => job.request),
    layout,
  )
  // A lone statement is a transaction already, and BEGIN is not free.
  const wrap = ownTransaction && script.statements.length > 2
  if (wrap) script.add('COMMIT')
  else script.statements.shift()

  const results = await call(script.text, script.parameters)
  const failure = failureIn(results)
  if (failure) throw failure
  for (const [index, job] of jobs.entries()) {
    const place = places[index]
    const touched = place === undefined ? undefined : results[wrap ? place : place - 1]?.result
    job.resolve(place === undefined || (isList(touched) && touched.length > 0))
  }
}

/** The unique field over which the database refused a write, if that was why. */
export const takenField = (thrown: unknown): string | undefined =>
  thrown instanceof StatementError
    ? /^(?:Database index `+unique|An error occurred: taken)-(\w+)/.exec(thrown.message)?.[1]
    : undefined

/** The engine's message quotes the value, so it is not kept as the cause. */
export function explainWriteFailure(thrown: unknown): unknown {
  const field = takenField(thrown)
  return field ? new Fault(duplicateValue(field)) : thrown
}

/**
 * Commits the changes together. When the database refuses them, nothing was written, so each half is tried again
 * until the culprit stands alone. When the call itself fails, the outcome is unknown and nothing is repeated.
 */
export async function commitWrites(call: Call, jobs: WriteJob[], layout: Layout): Promise<void> {
  try {
    await apply(call, jobs, layout, true)
  } catch (thrown) {
    if (!(thrown instanceof Error) || !(thrown instanceof StatementError || isConflict(thrown))) throw thrown
    if (jobs.length > 1) {
      const half = Math.ceil(jobs.length / 2)
      await commitWrites(call, jobs.slice(0, half), layout)
      await commitWrites(call, jobs.slice(half), layout)
    } else if (isConflict(thrown) || thrown.message === `An error occurred: ${LINK_GONE}`) {
      jobs[0]?.resolve(false)
    } else {
      jobs[0]?.reject(explainWriteFailure(thrown))
    }
  }
}

/** Adds each change that took effect to `written`. */
export async function writeInTransaction(
  call: Call,
  jobs: WriteJob[],
  layout: Layout,
  written: Change[],
): Promise<void> {
  const noting = jobs.map((job) => ({
    ...job,
    resolve(tookEffect: boolean): void {
      if (tookEffect) written.push(job.request)
      job.resolve(tookEffect)
    },
  }))
  try {
    await apply(call, noting, layout, false)
  } catch (thrown) {
    throw explainWriteFailure(thrown)
  }
}
