// A list of changes, as statements that write many rows each.
import { RecordId } from 'surrealdb'
import type { Entity } from '../../core/definition/entity.js'
import { matches, uniqueValuesIn } from '../../core/definition/values.js'
import { Fault } from '../../core/errors/results.js'
import { groupBy } from '../../core/helpers/objects.js'
import { weigh } from '../connection/call-size.js'
import { isConflict, quote, type Script, StatementError } from '../connection/statements.js'
import { stampParameter } from '../lists/seal.js'
import { addEntries, weighEntries } from '../lists/upkeep.js'
import { Batcher, type Job } from './batcher.js'
import { indexColumns, lookupColumn, lookupValue } from './columns.js'
import { addGuards, recordGuard } from './deferred.js'
import { type Footprint, storedBytes } from './footprint.js'
import { uniqueInstants } from './indexes.js'
import type { Layout } from './layout.js'
import { scanStatement } from './reads.js'
import { type Change, duplicateValue, type RecordKey, statesOf, type Store } from './store.js'

export const CHANGES_A_CALL = 200

const OVERTAKEN = 'another writer came first'

export const overtaken = (): StatementError => new StatementError(`An error occurred: ${OVERTAKEN}`)

export const refuseIf = (condition: string): string => `IF ${condition} { THROW "${OVERTAKEN}" }`

/** Nothing was written, and the work may well succeed on what the store holds now. */
export const isLost = (thrown: unknown): boolean =>
  isConflict(thrown) || (thrown instanceof StatementError && thrown.message === overtaken().message)

/** A record goes to a server twice, as the feed has it too. */
export const weighChange = (change: Change): number =>
  statesOf(change).reduce((bytes, row) => bytes + 2 * weigh(row) + weighEntries(change.entity, row), 0)

const idsOf = (keys: readonly RecordKey[]): RecordId[] =>
  keys.map(({ entity, id }) => new RecordId(entity.model.table, id))

/**
 * A unique index on the instant could not be built over two spellings that an earlier release let in, so each write
 * looks for itself. Two that race take one guard.
 */
function refuseTakenInstants(script: Script, entity: Entity, changes: Change[], layout: Layout): void {
  const { model } = entity
  const claimed = new Set<string>()
  for (const fields of uniqueInstants(model)) {
    for (const { before, after } of changes) {
      const values = after && uniqueValuesIn(after, fields)
      if (!values || (before && matches(entity, before, values))) continue
      const where = Object.fromEntries(
        fields.map((field) => [lookupColumn(model, field), lookupValue(model, field, values[field])]),
      )
      const guard = `${model.table}/${JSON.stringify(where)}`
      const index = layout.indexFor(model.table, where)
      const holders = scanStatement(script, { table: model.table, index, where, after: '', limit: 1 })
      script.add(
        `IF ${String(claimed.has(guard))} OR (${holders}) != [] { THROW "taken-${fields.join('-')}" }`,
      )
      claimed.add(guard)
    }
  }
  if (claimed.size > 0) addGuards(script, [], [...claimed])
}

/** Deletes come first, as they free unique values. */
function addRecords(script: Script, entity: Entity, changes: Change[], layout: Layout): number {
  const { table } = entity.model
  const { spec, stamp } = layout.of(table)
  script.parameters[stampParameter(table)] = stamp
  const deleted = changes.filter(({ kind }) => kind === 'deleted')
  if (deleted.length > 0) script.add(`DELETE ${script.bind(idsOf(deleted))}`)
  refuseTakenInstants(script, entity, changes, layout)
  const created: object[] = []
  for (const change of changes) {
    if (change.kind === 'created') created.push({ ...change.after, ...indexColumns(change.id) })
    if (change.kind !== 'updated') continue
    // SET, since MERGE would blend a nested object with its old value.
    const values = change.fields.map((field) => `${quote(field)} = ${script.bind(change.after[field])}`)
    script.add(`UPDATE ${script.bind(new RecordId(table, change.id))} SET ${values.join(', ')} RETURN NONE`)
  }
  if (created.length > 0) script.add(`INSERT INTO ${quote(table)} ${script.bind(created)} RETURN NONE`)
  return addEntries(script, entity, spec, changes)
}

/**
 * The records and their list entries, without what is `Deferred`. The call fails as overtaken unless every version
 * still holds and every link leads to a record. Few statements are an IF, as each copies all of the call's values.
 */
export function addChanges(
  script: Script,
  changes: readonly Change[],
  layout: Layout,
  footprint?: Footprint,
): void {
  const stored = changes.filter(({ before }) => before !== null)
  const versions = stored.map(({ before }) => before?.version)
  if (stored.length > 0) {
    const hasRepeats = new Set(stored.map(recordGuard)).size < stored.length
    script.add(
      refuseIf(
        `${String(hasRepeats)} OR (SELECT * FROM ${script.bind(idsOf(stored))}).version != ${script.bind(versions)}`,
      ),
    )
  }
  for (const [entity, its] of groupBy(changes, ({ entity }) => entity)) {
    const entryBytes = addRecords(script, entity, its, layout)
    const { indexes } = layout.of(entity.model.table)
    footprint?.add(its.reduce((bytes, change) => bytes + storedBytes(change, indexes), entryBytes))
  }
  const links = [
    ...new Map(changes.flatMap(({ links }) => links).map((key) => [recordGuard(key), key])).values(),
  ]
  // Not record::exists, which is false for a record that this transaction has written.
  if (links.length > 0)
    script.add(refuseIf(`count(SELECT * FROM ${script.bind(idsOf(links))}) != ${script.bind(links.length)}`))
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

type WriteJob = Job<readonly Change[], boolean>

type Commit = (changes: Change[]) => Promise<unknown>

/**
 * When the database refuses the lists together, nothing was written, so each half is tried again until the culprit
 * stands alone. When the call itself fails, nothing is repeated.
 */
async function commitTogether(jobs: WriteJob[], commit: Commit): Promise<void> {
  try {
    await commit(jobs.flatMap(({ request }) => request))
    for (const job of jobs) job.resolve(true)
  } catch (thrown) {
    if (!(thrown instanceof StatementError || isConflict(thrown))) throw thrown
    if (jobs.length > 1) {
      const half = Math.ceil(jobs.length / 2)
      await commitTogether(jobs.slice(0, half), commit)
      await commitTogether(jobs.slice(half), commit)
    } else if (isLost(thrown)) jobs[0]?.resolve(false)
    else jobs[0]?.reject(explainWriteFailure(thrown))
  }
}

/** Lets concurrent writes share a commit. With one under way at a time, they never conflict with each other. */
export function sharing(commit: Commit, inFlight = 1): Store['write'] {
  const batcher = new Batcher<readonly Change[], boolean>((jobs) => commitTogether(jobs, commit), {
    enough: 16,
    size: CHANGES_A_CALL,
    inFlight,
    weigh: (changes) => changes.reduce((bytes, change) => bytes + weighChange(change), 0),
  })
  return (changes) => batcher.add(changes)
}
