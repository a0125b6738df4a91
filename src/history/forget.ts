// Removing versions: one record's for an admin, and the old ones of an entity with `keepDays`.
import type { Entity, Row } from '../core/definition/entity.js'
import { type Change, deletion, rowsFrom, type Store } from '../db/store/store.js'
import type { Listeners } from '../services/writes/listeners.js'
import { cutOffOf, DELETED, type Entry, readEntry, recordIdOf, tablesOf, valuesOf, Version } from './rows.js'

const STEP = 200

export interface Forgetting {
  store: Store
  listeners: Listeners
}

/** With what the listeners add to the same commit. */
function removing({ beforeForget }: Listeners, rows: Row[]): Change[] {
  const versions = rows
    .filter(({ id }) => beforeForget.length > 0 && !id.startsWith(DELETED))
    .map(readEntry)
    .map((entry) => ({ record: entry.snapshot.row.id, source: entry.source, values: valuesOf(entry) }))
  return [...rows.map((row) => deletion(Version, row)), ...beforeForget.flatMap((more) => more(versions))]
}

/** One at a time where another writer has removed some of them. */
async function remove({ store, listeners }: Forgetting, ids: string[]): Promise<void> {
  for (let from = 0; from < ids.length; from += STEP) {
    const rows = (await store.getEach(Version, ids.slice(from, from + STEP))).filter(
      (row) => row !== undefined,
    )
    if (rows.length > 0 && !(await store.write(removing(listeners, rows))))
      await Promise.all(rows.map((row) => store.write(removing(listeners, [row]))))
  }
}

const rowIdsOf = ({ row, listed }: Entry): string[] => (listed ? [row.id, listed] : [row.id])

/** The newest version goes last, so that a call which was cut off can be made again. */
async function forgetOwn(app: Forgetting, id: string, newest: Entry): Promise<void> {
  for (let rows: readonly Row[]; ;) {
    rows = await rowsFrom(app.store, Version, { prefix: `${id} `, after: newest.row.id, limit: STEP })
    if (rows.length === 0) return remove(app, rowIdsOf(newest))
    await remove(app, rows.map(readEntry).flatMap(rowIdsOf))
  }
}

/** Of a deleted record, also the past of what went with it. */
export async function forget(app: Forgetting, newest: Entry): Promise<void> {
  const { taken = [] } = newest
  for (let from = 0; from < taken.length; from += STEP) {
    const rows = await app.store.getEach(Version, taken.slice(from, from + STEP))
    await Promise.all(
      rows.flatMap((row) => (row ? [forgetOwn(app, recordIdOf(row.id), readEntry(row))] : [])),
    )
  }
  await forgetOwn(app, recordIdOf(newest.row.id), newest)
}

/** It reads only each row's table and time. What has no history of its own goes with the delete that took it. */
export async function prune(app: Forgetting, entities: Entity[], signal: AbortSignal): Promise<void> {
  const withHistory = entities.filter(({ model }) => model.history)
  const cutOffs = new Map(
    withHistory.flatMap((entity) => tablesOf(entity).map((table) => [table, cutOffOf(entity)])),
  )
  for (let after = ''; !signal.aborted;) {
    const rows = await app.store.page(Version, {
      where: {},
      after,
      limit: STEP,
      only: ['source', 'createdAt'],
    })
    const old = rows.filter(({ source, createdAt }) => createdAt < (cutOffs.get(String(source)) ?? ''))
    const ids = old.map(({ id }) => id)
    const versions = await app.store.getEach(
      Version,
      ids.filter((id) => !id.startsWith(DELETED)),
    )
    const taken = versions.flatMap((row) => (row && readEntry(row).taken) ?? [])
    for (let from = 0; from < taken.length; from += STEP) {
      const others = await app.store.getEach(Version, taken.slice(from, from + STEP))
      await remove(
        app,
        others.flatMap((row) => (row && !cutOffs.has(String(row.source)) ? [row.id] : [])),
      )
    }
    await remove(app, ids)
    if (rows.length < STEP) return
    after = rows.at(-1)?.id ?? ''
  }
}
