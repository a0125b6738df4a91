// Undoing a delete. It is an ordinary creation, of the record as it was and of what went with it.
import type { Entity, Row } from '../core/definition/entity.js'
import { invalid, noSuch } from '../core/definition/validation.js'
import { errors } from '../core/errors/errors.js'
import { Fault, orThrow } from '../core/errors/results.js'
import { isList } from '../core/helpers/objects.js'
import { valuesIn } from '../core/lists/conditions.js'
import type { Revived } from '../core/request/ctx.js'
import { transactionOf } from '../db/ctx-transaction.js'
import { deletion, type Store } from '../db/store/store.js'
import { recall, storedValues } from '../services/entities/snapshots.js'
import { groundsOf, permitWrite } from '../services/writes/permission.js'
import { doesNotFit } from './restore.js'
import { type Entry, readEntry, tablesOf, Version } from './rows.js'
import { deleteOf, type Viewer } from './viewer.js'

const AT_ONCE = 1000

async function eachOf(store: Store, entity: Entity, ids: readonly string[]): Promise<Row[]> {
  const rows: Row[] = []
  for (let from = 0; from < ids.length; from += AT_ONCE)
    for (const row of await store.getEach(entity, ids.slice(from, from + AT_ONCE))) if (row) rows.push(row)
  return rows
}

/** Those that are still kept. */
export const takenBy = async (store: Store, { taken = [] }: Entry): Promise<Entry[]> =>
  (await eachOf(store, Version, taken)).map(readEntry)

function revivedFrom(entity: Entity, { snapshot, number }: Entry): Revived {
  const { record, misfits } = recall(entity, snapshot)
  if (misfits[0] !== undefined) throw doesNotFit(entity.name, misfits[0])
  const values = storedValues(record, Object.keys(entity.model.fields))
  const row = { ...record, ...values, version: number + 1, updatedAt: new Date().toISOString() }
  return { entity, row, links: [] }
}

const referencesOf = ({
  entity,
  row,
}: Revived): { field: string; to: string; onDelete: string; id: string }[] =>
  Object.entries(entity.model.references).flatMap(([field, { to, onDelete }]) =>
    valuesIn(row[field]).flatMap((id) => (typeof id === 'string' ? [{ field, to, onDelete, id }] : [])),
  )

/** The ids that are stored, of those that the records refer to. */
async function storedTargets(
  { registry, ctx }: Viewer,
  all: ReadonlyMap<string, Revived>,
): Promise<Set<string>> {
  const wanted = new Map<string, Set<string>>()
  for (const revived of all.values())
    for (const { to, id } of referencesOf(revived))
      if (!all.has(id)) wanted.set(to, (wanted.get(to) ?? new Set<string>()).add(id))
  const stored = new Set<string>()
  for (const [to, ids] of wanted)
    for (const { id } of await eachOf(registry.storeFor(ctx), registry.entityNamed(to), [...ids]))
      stored.add(id)
  return stored
}

/** A reference to what has gone for good is cleared, or else its record stays behind, so that the rest can come back. */
async function settleReferences(viewer: Viewer, root: Revived, all: Map<string, Revived>): Promise<void> {
  const { registry } = viewer
  const stored = await storedTargets(viewer, all)
  const canReturn = new Map<string, boolean>()
  for (let size = Infinity; all.size < size;) {
    size = all.size
    for (const revived of all.values()) {
      const { entity, row } = revived
      for (const { field, to, onDelete, id } of referencesOf(revived)) {
        if (stored.has(id) || all.has(id)) continue
        if (onDelete === 'setNull') {
          row[field] = isList(row[field]) ? row[field].filter((each) => each !== id) : null
          continue
        }
        const parent = { ...viewer, entity: registry.entityNamed(to) }
        if (!canReturn.has(id)) canReturn.set(id, (await deleteOf(parent, id))?.listed !== undefined)
        if (revived !== root && !canReturn.get(id)) all.delete(row.id)
        else {
          const whose = revived === root ? 'it' : `a ${entity.name} of it`
          const message = `The ${to} that ${whose} refers to is deleted${canReturn.get(id) ? '. Restore that first' : ''}`
          throw new Fault(invalid([{ ...noSuch(to), path: revived === root ? [field] : [], message }]))
        }
      }
    }
  }
  for (const revived of all.values())
    revived.links = referencesOf(revived).flatMap(({ to, id }) =>
      stored.has(id) ? registry.linksTo(to, [id]) : [],
    )
}

/** The rows that only a deleted record has. An entity without a history keeps nothing else. */
export const leftoversOf = (store: Store, entries: Entry[]): Promise<Row[]> =>
  eachOf(
    store,
    Version,
    entries.map(({ listed, row }) => listed ?? row.id),
  )

/** `viewer.ctx` is a transaction's. */
export async function bringBack(viewer: Viewer, record: Row, deleted: Entry): Promise<Row> {
  const { registry, ctx, entity } = viewer
  const [{ id }, store] = [record, registry.storeFor(ctx)]
  await permitWrite(
    registry,
    ctx,
    entity,
    entity.model.access.delete,
    record,
    groundsOf(entity, 'delete', id),
  )
  if (transactionOf(ctx)?.versionOf({ entity, id }))
    throw new Fault(
      errors.conflict({ reason: 'A record cannot be deleted and brought back in one transaction' }),
    )

  const root = revivedFrom(entity, deleted)
  const [all, entries] = [new Map([[id, root]]), [deleted]]
  const { entities } = registry
  for (const entry of await takenBy(store, deleted)) {
    const its = entities.find((each) => tablesOf(each).includes(entry.source))
    if (!its) continue
    all.set(entry.snapshot.row.id, revivedFrom(its, entry))
    entries.push(entry)
  }
  await settleReferences(viewer, root, all)
  const returning = entries.filter(({ snapshot }) => all.has(snapshot.row.id))
  if (!(await store.write((await leftoversOf(store, returning)).map((row) => deletion(Version, row)))))
    throw new Fault(errors.conflict({ reason: 'The record has been brought back already' }))

  const origin = { entity, values: {}, revived: all }
  const made = orThrow(await registry.named(entity.name).service.create(ctx.inside({ origin }), {}))
  if (made.id === id) return made
  throw new TypeError(`The wrapper of ${entity.name}.create must pass its ctx on, for a record to come back`)
}
