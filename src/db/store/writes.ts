import { RecordId } from 'surrealdb'
import { isList } from '../../core/helpers/objects.js'
import { Fault } from '../../core/errors/results.js'
import type { Job } from './batcher.js'
import { indexColumns } from './indexes.js'
import { type Call, failureIn, isConflict, quote, Script, StatementError } from '../connection/statements.js'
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

/** Gives, for each change that has one, the place of the statement which tells whether its version still held. */
function addChanges(script: Script, changes: Change[]): (number | undefined)[] {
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

async function apply(call: Call, jobs: WriteJob[], ownTransaction: boolean): Promise<void> {
  const script = new Script()
  // A lone statement is a transaction already, and BEGIN is not free.
  const [first] = jobs
  const isOneInsert = jobs.every(
    ({ request }) =>
      request.kind === 'insert' && request.links.length === 0 && request.entity === first?.request.entity,
  )
  const wrap = ownTransaction && !isOneInsert
  if (wrap) script.add('BEGIN')
  const places = addChanges(
    script,
    jobs.map((job) => job.request),
  )
  if (wrap) script.add('COMMIT')

  const results = await call(script.text, script.parameters)
  const failure = failureIn(results)
  if (failure) throw failure
  for (const [index, job] of jobs.entries()) {
    const place = places[index]
    const touched = place === undefined ? undefined : results[place]?.result
    job.resolve(place === undefined || (isList(touched) && touched.length > 0))
  }
}

/** The engine's message quotes the value, so it is not kept as the cause. */
export function explainWriteFailure(thrown: unknown): unknown {
  const field =
    thrown instanceof StatementError ? /^Database index `+unique-(\w+)/.exec(thrown.message)?.[1] : undefined
  return field ? new Fault(duplicateValue(field)) : thrown
}

/**
 * Commits the changes together. When the database refuses them, nothing was written, so each half is tried again
 * until the culprit stands alone. When the call itself fails, the outcome is unknown and nothing is repeated.
 */
export async function commitWrites(call: Call, jobs: WriteJob[]): Promise<void> {
  try {
    await apply(call, jobs, true)
  } catch (thrown) {
    if (!(thrown instanceof StatementError)) throw thrown
    if (jobs.length > 1) {
      const half = Math.ceil(jobs.length / 2)
      await commitWrites(call, jobs.slice(0, half))
      await commitWrites(call, jobs.slice(half))
    } else if (isConflict(thrown) || thrown.message.endsWith(LINK_GONE)) {
      jobs[0]?.resolve(false)
    } else {
      jobs[0]?.reject(explainWriteFailure(thrown))
    }
  }
}

/** Adds each change that took effect to `written`. */
export async function writeInTransaction(call: Call, jobs: WriteJob[], written: Change[]): Promise<void> {
  const noting = jobs.map((job) => ({
    ...job,
    resolve(tookEffect: boolean): void {
      if (tookEffect) written.push(job.request)
      job.resolve(tookEffect)
    },
  }))
  try {
    await apply(call, noting, false)
  } catch (thrown) {
    throw explainWriteFailure(thrown)
  }
}
