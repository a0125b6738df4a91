import { RecordId } from 'surrealdb'
import type { Entity, Row } from '../../core/definition/entity.js'
import { matches, uniqueValuesIn } from '../../core/definition/values.js'
import { Fault } from '../../core/errors/results.js'
import { isList } from '../../core/helpers/objects.js'
import { type Call, failureIn, isConflict, quote, Script, StatementError } from '../connection/statements.js'
import { stampParameter } from '../lists/seal.js'
import { forChangedRecord, forNewRecords, type ListWriter } from '../lists/upkeep.js'
import type { Job } from './batcher.js'
import { indexColumns, lookupColumn, lookupValue } from './columns.js'
import { uniqueInstants } from './indexes.js'
import type { Layout } from './layout.js'
import { scanStatement } from './reads.js'
import { type Change, duplicateValue } from './store.js'

export const GUARD_TABLE = '_guard'

const LINK_GONE = 'a linked record is gone'

export interface Writer {
  layout: Layout
  /** Whose share of the counters the changes go to. */
  share: string
  /** A call that fails leaves nothing behind, also without BEGIN and COMMIT. */
  callsAreAtomic?: boolean
}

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
  for (const fields of uniqueInstants(model)) {
    const values = uniqueValuesIn(
      change.kind === 'insert' ? change.row : { ...change.row, ...change.values },
      fields,
    )
    if (!values || (change.kind === 'update' && matches(change.entity, change.row, values))) continue
    const where = Object.fromEntries(
      fields.map((field) => [lookupColumn(model, field), lookupValue(model, field, values[field])]),
    )
    const guard = `${model.table}/${JSON.stringify(where)}`
    const holders = scanStatement(script, {
      table: model.table,
      index: layout.indexFor(model.table, where),
      where,
      after: '',
      limit: 1,
    })
    script.add(`IF ${String(claimed.has(guard))} OR (${holders}) != [] { THROW "taken-${fields.join('-')}" }`)
    script.add(takeGuard(script, guard))
    script.add(releaseGuard(script, guard))
    claimed.add(guard)
  }
}

/** Gives an empty list if the version no longer holds. */
function conditionalWrite(script: Script, change: Exclude<Change, { kind: 'insert' }>): string {
  const target = script.bind(new RecordId(change.entity.model.table, change.row.id))
  const unchanged = `WHERE version = ${script.bind(change.row.version)}`
  if (change.kind === 'delete') return `DELETE ${target} ${unchanged} RETURN BEFORE`
  // SET, since MERGE would blend a nested object with its old value.
  const values = Object.entries(change.values).map(
    ([field, value]) => `${quote(field)} = ${script.bind(value)}`,
  )
  return `UPDATE ${target} SET ${values.join(', ')} ${unchanged} RETURN VALUE version`
}

/** Gives, for each change that has one, the place of the statement which tells whether its version still held. */
function addChanges(script: Script, changes: Change[], { layout, share }: Writer): (number | undefined)[] {
  const inserts = new Map<Entity, Row[]>()
  const listWriter = (entity: Entity): ListWriter => {
    const { spec, stamp } = layout.of(entity.model.table)
    script.parameters[stampParameter(entity.model.table)] = stamp
    return { entity, spec, share }
  }
  const guarded = new Set<string>()
  const places = changes.map((change) => {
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
      const rows = inserts.get(change.entity) ?? []
      inserts.set(change.entity, rows)
      rows.push(change.row)
      return undefined
    }
    const after = change.kind === 'update' ? { ...change.row, ...change.values } : undefined
    const upkeep = forChangedRecord(script, listWriter(change.entity), change.row, after)
    const write = conditionalWrite(script, change)
    return script.add(
      upkeep.length === 0 ? write : `IF (${write}) = [] { [] } ELSE { ${upkeep.join(';')}; [true] }`,
    )
  })
  for (const [entity, rows] of inserts) {
    const stored = rows.map((row) => ({ ...row, ...indexColumns(row.id) }))
    script.add(`INSERT INTO ${quote(entity.model.table)} ${script.bind(stored)} RETURN NONE`)
    for (const statement of forNewRecords(script, listWriter(entity), rows)) script.add(statement)
  }
  return places
}

async function apply(call: Call, jobs: WriteJob[], writer: Writer, ownTransaction: boolean): Promise<void> {
  const script = new Script()
  if (ownTransaction) script.add('BEGIN')
  const places = addChanges(
    script,
    jobs.map((job) => job.request),
    writer,
  )
  if (ownTransaction) script.add('COMMIT')

  const results = await call(script.text, script.parameters)
  const failure = failureIn(results)
  if (failure) throw failure
  for (const [index, job] of jobs.entries()) {
    const place = places[index]
    const touched = place === undefined ? undefined : results[place]?.result
    job.resolve(place === undefined || (isList(touched) && touched.length > 0))
  }
}

/** The unique fields over which the database refused a write, if that was why. No field's name starts with a digit. */
export const takenFields = (thrown: unknown): string[] | undefined =>
  thrown instanceof StatementError
    ? /^(?:Database index `+unique|An error occurred: taken)-([a-z]\w*(?:-[a-z]\w*)*)/
        .exec(thrown.message)?.[1]
        ?.split('-')
    : undefined

/** The engine's message quotes the value, so it is not kept as the cause. */
export function explainWriteFailure(thrown: unknown): unknown {
  const fields = takenFields(thrown)
  return fields ? new Fault(duplicateValue(fields)) : thrown
}

/**
 * Commits the changes together. When the database refuses them, nothing was written, so each half is tried again
 * until the culprit stands alone. When the call itself fails, the outcome is unknown and nothing is repeated.
 */
export async function commitWrites(call: Call, jobs: WriteJob[], writer: Writer): Promise<void> {
  try {
    await apply(call, jobs, writer, !writer.callsAreAtomic)
  } catch (thrown) {
    if (!(thrown instanceof Error) || !(thrown instanceof StatementError || isConflict(thrown))) throw thrown
    if (jobs.length > 1) {
      const half = Math.ceil(jobs.length / 2)
      await commitWrites(call, jobs.slice(0, half), writer)
      await commitWrites(call, jobs.slice(half), writer)
    } else if (isConflict(thrown) || thrown.message === `An error occurred: ${LINK_GONE}`) {
      jobs[0]?.resolve(false)
    } else {
      jobs[0]?.reject(explainWriteFailure(thrown))
    }
  }
}

/** Adds each change that took effect to `written`. */
export const noting = (jobs: WriteJob[], written: Change[]): WriteJob[] =>
  jobs.map((job) => ({
    ...job,
    resolve(tookEffect: boolean): void {
      if (tookEffect) written.push(job.request)
      job.resolve(tookEffect)
    },
  }))

export async function writeInTransaction(call: Call, jobs: WriteJob[], writer: Writer): Promise<void> {
  try {
    await apply(call, jobs, writer, false)
  } catch (thrown) {
    throw explainWriteFailure(thrown)
  }
}
