// Removing files. Each step looks again at what is stored, so any of them can run twice, or late.
import { ok } from 'neverthrow'
import { z } from 'zod'
import type { Row } from '../core/definition/entity.js'
import { orThrow } from '../core/errors/results.js'
import { idBoundary } from '../core/helpers/ids.js'
import { toMarkedJson } from '../core/helpers/marked-json.js'
import { groupBy } from '../core/helpers/objects.js'
import { filesIn } from '../core/kinds/file.js'
import type { Ctx } from '../core/request/ctx.js'
import { inCalls } from '../db/connection/call-size.js'
import type { Database } from '../db/database.js'
import { deletion, pagesOf, rowsFrom, type Store } from '../db/store/store.js'
import { keptValuesOf, tablesOf, Version } from '../history/rows.js'
import { type Definition, OWN_JOBS, ownJob } from '../jobs/definition.js'
import { originOf } from '../jobs/enqueue.js'
import { adding } from '../jobs/rows.js'
import { every } from '../jobs/schedule.js'
import type { Registry } from '../services/entities/registry.js'
import { asUpload, isOverdue, keyOf, readUse, unusedAmong, Upload, Use, WAITS_MS } from './rows.js'
import type { FileStore } from './stores/file-store.js'

export const RELEASE = `${OWN_JOBS}releaseFiles`
const REMOVE = `${OWN_JOBS}removeFiles`

const HOUR_MS = 3_600_000
const AFTER_BACKUP_MS = 60_000
const AT_ONCE = 16
const USES_OF_ONE_RECORD = 20

const heldSchema = z.array(z.object({ file: z.string(), record: z.string(), source: z.string() }))

/** A file that a record has had. */
export type Held = z.output<typeof heldSchema>[number]

export interface Keeping {
  registry: Registry
  database: Database
  files: FileStore
}

/** Those of the files that neither the record nor a kept version of it names. It reads them in that order, as a write moves them so. */
async function unnamedBy(
  registry: Registry,
  store: Store,
  { record, source }: Held,
  files: string[],
): Promise<Set<string>> {
  const entity = registry.entities.find((each) => tablesOf(each).includes(source))
  // An entity that this instance does not serve may well have them.
  const left = new Set(entity ? files : [])
  const strike = (values: unknown[]): void => filesIn(...values).forEach(({ id }) => left.delete(id))
  if (entity) strike(Object.values((await store.get(entity, record)) ?? {}))
  if (left.size > 0 && registry.entities.includes(Version))
    for await (const values of keptValuesOf(store, record)) {
      strike(values)
      if (left.size === 0) break
    }
  return left
}

/** A record that takes a file again gets a further row, so the ones that were read before it can go. */
async function dropStale(registry: Registry, store: Store, uses: readonly Row[]): Promise<void> {
  const byRecord = groupBy(
    uses.map((row) => ({ ...readUse(row), row })),
    ({ record, source }) => record + source,
  )
  await Promise.all(
    Array.from(byRecord.values(), async (its) => {
      const files = its.map(({ file }) => file)
      const unnamed = its[0] && (await unnamedBy(registry, store, its[0], files))
      await Promise.all(
        its.flatMap(({ file, row }) => (unnamed?.has(file) ? [store.write([deletion(Use, row)])] : [])),
      )
    }),
  )
}

const removal = (ctx: Ctx, keys: string[], runAt = new Date()): ReturnType<typeof adding> =>
  adding({ ...originOf(ctx), name: REMOVE, input: toMarkedJson([keys]), runAt })

/** Removes the rows of those files that nothing uses, and gives their ids. A job removes their bytes. */
export async function removeUnused({ database }: Keeping, ctx: Ctx, ids: string[]): Promise<string[]> {
  // The first look is outside the transaction, which would otherwise hold up the writers of files that stay.
  const candidates = await unusedAmong(database.storeFor(ctx), [...new Set(ids)])
  if (candidates.length === 0) return []
  const removing = database.transaction(ctx, async (inside, transaction) => {
    const store = database.storeFor(inside)
    for (const id of candidates) transaction.close({ entity: Upload, id })
    const found = await store.getEach(Upload, await unusedAmong(store, candidates))
    const rows = found.flatMap((row) => (row ? [asUpload(row)] : []))
    const keys = rows.flatMap(({ id, widths }) => [id, ...widths.map((width) => keyOf(id, width))])
    if (rows.length > 0)
      await store.write([...rows.map((row) => deletion(Upload, row)), ...removal(ctx, keys)])
    return ok(rows.map(({ id }) => id))
  })
  return orThrow(await removing)
}

/** Of the uploads that no record has taken in time, those that were made after `since`. */
async function removeOverdue(keeping: Keeping, ctx: Ctx, since: number, signal: AbortSignal): Promise<void> {
  const store = keeping.database.storeFor(ctx)
  for await (const rows of pagesOf(store, Upload, {}, idBoundary(Date.now() - WAITS_MS))) {
    signal.throwIfAborted()
    await removeUnused(
      keeping,
      ctx,
      rows.filter(isOverdue).map(({ id }) => id),
    )
    if (Date.parse(rows.at(-1)?.createdAt ?? '') < since) return
  }
}

export function cleanUpJobs(keeping: Keeping): Definition[] {
  const { registry, database, files } = keeping
  const patient = { attempts: 20, concurrency: 2, timeout: 3600 }
  const release = ownJob({
    ...{ ...patient, name: 'releaseFiles', input: heldSchema },
    async run(ctx, input) {
      const [store, held] = [database.storeFor(ctx), heldSchema.parse(input)]
      // Any further ones are left to the daily check.
      const uses = await Promise.all(
        held.map(({ file, record }) =>
          rowsFrom(store, Use, {
            prefix: `${file} ${record} `,
            limit: USES_OF_ONE_RECORD,
            only: ['source', 'version'],
          }),
        ),
      )
      await dropStale(registry, store, uses.flat())
      await removeUnused(
        keeping,
        ctx,
        held.map(({ file }) => file),
      )
    },
  })
  const remove = ownJob({
    ...{ ...patient, name: 'removeFiles', input: z.array(z.string()) },
    async run(ctx, input) {
      const keys = z.array(z.string()).parse(input)
      // Its snapshot may be from before their rows went.
      if (await database.isBackingUp())
        await database.storeFor(ctx).write(removal(ctx, keys, new Date(Date.now() + AFTER_BACKUP_MS)))
      else
        for (const some of inCalls(keys, AT_ONCE, () => 0))
          await Promise.all(some.map((key) => files.remove(key)))
    },
  })
  const scheduled = { timeout: 12 * 3600, concurrency: 1, isScheduledByHand: true }
  const expire = ownJob({
    ...{ ...scheduled, name: 'expireUploads', schedule: every(HOUR_MS, 'hourly') },
    run: (ctx, _input, { signal, createdAt }) =>
      removeOverdue(keeping, ctx, Date.parse(createdAt) - WAITS_MS - HOUR_MS, signal),
  })
  // For what no listener hears of: a migration, SurrealQL, or an earlier release.
  const check = ownJob({
    ...{ ...scheduled, name: 'checkFiles', schedule: every(24 * HOUR_MS, 'daily') },
    async run(ctx, _input, { signal }) {
      const store = database.storeFor(ctx)
      for await (const uses of pagesOf(store, Use, {})) {
        signal.throwIfAborted()
        await dropStale(registry, store, uses)
      }
      await removeOverdue(keeping, ctx, 0, signal)
    },
  })
  return [release, remove, expire, check]
}
