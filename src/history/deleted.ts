import type { Row } from '../core/definition/entity.js'
import type { Page } from '../core/definition/service.js'
import { invalid } from '../core/definition/validation.js'
import { Fault } from '../core/errors/results.js'
import { ID_LENGTH, isId } from '../core/helpers/ids.js'
import { tooManyExamined } from '../core/lists/budget.js'
import { byKey, rowsFrom } from '../db/store/store.js'
import { budgetOf } from '../services/entities/list-query.js'
import { recall } from '../services/entities/snapshots.js'
import { cutOffOf, deletedIn, entriesOf, readEntry, tablesOf, Version } from './rows.js'
import type { Viewer } from './viewer.js'

const STEP = 200

/** Lets a client go on after the last record that it got, by that record's id. */
async function placeOf({ registry, ctx }: Viewer, after?: string): Promise<string> {
  if (after === undefined) return ''
  if (!isId(after))
    throw new Fault(invalid([{ path: ['after'], code: 'invalid_cursor', message: 'This is not an id' }]))
  const entries = await entriesOf(registry.storeFor(ctx), after, STEP)
  return entries.find(({ listed }) => listed)?.listed?.slice(-ID_LENGTH) ?? after
}

/** The latest delete first. Each record's `updatedAt` is the time of its delete. */
export async function deletedRecords(viewer: Viewer, limit: number, after?: string): Promise<Page<Row>> {
  const { registry, ctx, entity } = viewer
  const [store, budget, cutOff] = [registry.storeFor(ctx), budgetOf(ctx), cutOffOf(entity)]
  const found: { key: string; record: Row }[] = []
  let [from, size] = [await placeOf(viewer, after), limit + 1]
  while (viewer.seesDeleted && found.length <= limit) {
    const pages = tablesOf(entity)
      .map(deletedIn)
      .map((prefix) => rowsFrom(store, Version, { prefix, after: prefix + from, limit: size }))
    const listed = (await Promise.all(pages))
      .flat()
      .filter(({ createdAt }) => createdAt >= cutOff)
      .map((row) => ({ key: row.id.slice(-ID_LENGTH), versionId: String(row.content) }))
      .sort(byKey)
      .slice(0, size)
    const rows = await store.getEach(
      Version,
      listed.map(({ versionId }) => versionId),
    )
    const candidates = listed.flatMap(({ key }, place) => {
      const row = rows[place]
      return row ? [{ key, record: recall(entity, readEntry(row).snapshot).record, at: row.createdAt }] : []
    })
    const seen = await viewer.seen(candidates.map(({ record }) => record))
    for (const { key, record, at } of candidates)
      if (seen.has(record)) found.push({ key, record: { ...record, updatedAt: at } })
    if (listed.length < size) break
    if ((budget.left -= size) < 0) throw new Fault(tooManyExamined())
    ;[from, size] = [listed.at(-1)?.key ?? '', STEP]
  }
  return {
    items: found.slice(0, limit).map(({ record }) => record),
    next: found.length > limit ? found[limit - 1]?.key : undefined,
  }
}
