// Files on the write path: which ones a write may name, and what it takes or lets go.
import type { Row } from '../core/definition/entity.js'
import { newId } from '../core/helpers/ids.js'
import { toMarkedJson } from '../core/helpers/marked-json.js'
import { filesIn, isAccepted, type StoredFile, storedFile } from '../core/kinds/file.js'
import type { Ctx } from '../core/request/ctx.js'
import { inCalls } from '../db/connection/call-size.js'
import { type Change, creation, firstVersion, type Store } from '../db/store/store.js'
import { tablesOf } from '../history/rows.js'
import { originOf } from '../jobs/enqueue.js'
import { adding } from '../jobs/rows.js'
import type { FileClaim, Forgotten } from '../services/writes/listeners.js'
import type { Write } from '../services/writes/write.js'
import { type Held, RELEASE } from './clean-up.js'
import { getUpload, isOverdue, isUsed, Upload, Use } from './rows.js'

const FILES_A_JOB = 500

export async function findFile(
  store: Store,
  { ctx, entity, id: recordId }: Write,
  { field, id, isWhole }: FileClaim,
): Promise<StoredFile | undefined> {
  const [row, limits] = [await getUpload(store, id), entity.model.files[field]]
  if (!row || !limits) return undefined
  const { earlier } = ctx.within
  const former = earlier?.id === recordId && filesIn(earlier?.[field]).find((file) => file.id === id)
  if (former) return former
  // A bare id in a request may be the client's, even if the server passes it on.
  if (ctx.isSystem && (isWhole || !ctx.identity.address))
    return row.size <= limits.maxBytes && isAccepted(limits, row.type) ? storedFile(row) : undefined
  const userId = ctx.user.unwrapOr(undefined)?.id ?? null
  if (row.creatorId !== userId || row.field !== field || !tablesOf(entity).includes(row.source))
    return undefined
  // Strangers cannot be told apart, so a file is theirs only until a record shows its id.
  const isUsable =
    userId === null
      ? !isOverdue(row) && !(await isUsed(store, id))
      : !isOverdue(row) || (await isUsed(store, id))
  return isUsable ? storedFile(row) : undefined
}

const releasing = (held: Held[], ctx?: Ctx): Change[] =>
  [...inCalls(held, FILES_A_JOB, () => 0)].flatMap((some) =>
    adding({ ...(ctx && originOf(ctx)), name: RELEASE, input: toMarkedJson([some]) }),
  )

/** The link makes the commit fail if the file is removed meanwhile, and the removal if this commits first. */
export function usesOf(ctx: Ctx, changes: readonly Change[]): Change[] {
  const [taken, dropped] = [new Array<Change>(), new Array<Held>()]
  for (const { entity, id: record, before, after } of changes) {
    const { files, history, table: source } = entity.model
    const fields = Object.keys(files)
    if (fields.length === 0) continue
    const idsIn = (row: Row | null): Set<string> =>
      new Set(filesIn(...fields.map((field) => row?.[field])).map(({ id }) => id))
    const [had, has] = [idsIn(before), idsIn(after)]
    for (const file of has) {
      if (had.has(file)) continue
      const use = firstVersion({ id: `${file} ${record} ${newId().slice(-8)}`, source })
      taken.push({ ...creation(Use, use), links: [{ entity: Upload, id: file }] })
    }
    // With a history, the version before still has them.
    for (const file of history ? [] : had) if (!has.has(file)) dropped.push({ file, record, source })
  }
  return dropped.length > 0 ? [...taken, ...releasing(dropped, ctx)] : taken
}

export function releasesOf(versions: Forgotten[]): Change[] {
  const held = versions.flatMap(({ record, source, values }) =>
    filesIn(...values).map(({ id: file }) => [file + record, { file, record, source }] as const),
  )
  return releasing([...new Map(held).values()])
}
