// How versions are stored. docs/storage.md has the layout.
import { z } from 'zod'
import { defineEntity } from '../core/definition/define-entity.js'
import type { Entity, Row } from '../core/definition/entity.js'
import { inOwnTable } from '../core/definition/own-table.js'
import { newId } from '../core/helpers/ids.js'
import { fromMarkedJson, toMarkedJson } from '../core/helpers/marked-json.js'
import type { Ctx } from '../core/request/ctx.js'
import { LAST_ID } from '../db/store/reads.js'
import { type Change, creation, firstVersion, rowsFrom, type Store, versionAfter } from '../db/store/store.js'
import { snapshotOf, snapshotSchema, storedValues } from '../services/entities/snapshots.js'

export const Version = inOwnTable(
  '_version',
  defineEntity({ name: 'Version', fields: { source: z.string(), content: z.string() } }),
  { isUnheard: true },
)

export const changeKind = z.enum(['created', 'updated', 'deleted'])

const contentSchema = z.object({
  kind: changeKind,
  requestId: z.string().nullable(),
  /** The record before the change. Of one that was brought back, after it. */
  snapshot: snapshotSchema,
  changed: z.record(z.string(), z.unknown()).optional(),
  /** Of a delete: its row in the list of deleted records, and the versions of what it cascaded to. */
  listed: z.string().optional(),
  taken: z.array(z.string()).optional(),
})

type Content = z.output<typeof contentSchema>

/** One change of one record. `source` is the record's table. */
export interface Entry extends Content {
  row: Row
  source: string
  number: number
}

const VERSION_LIMIT = 2 ** 32 - 1

/** A record's versions count down, so that the newest comes first. */
const placeOf = (id: string, version: number): string =>
  `${id} ${(VERSION_LIMIT - version).toString(16).padStart(8, '0')}`

export const recordIdOf = (versionId: string): string => versionId.split(' ', 1)[0] ?? ''

export const readEntry = (row: Row): Entry => ({
  ...contentSchema.parse(fromMarkedJson(String(row.content))),
  row,
  source: String(row.source),
  number: VERSION_LIMIT - parseInt(row.id.split(' ')[1] ?? '', 16),
})

/** The record's entries below that version, newest first. */
export async function entriesOf(store: Store, id: string, limit: number, below?: number): Promise<Entry[]> {
  const after = below === undefined ? '' : placeOf(id, Math.min(below, VERSION_LIMIT)) + LAST_ID
  return (await rowsFrom(store, Version, { prefix: `${id} `, after, limit })).map(readEntry)
}

export const valuesOf = ({ snapshot, changed = {} }: Entry): unknown[] => [
  ...Object.values(snapshot.row),
  ...Object.values(changed),
]

const ENTRIES_A_CALL = 50

/** All that the record's kept versions hold, one version at a time. */
export async function* keptValuesOf(store: Store, id: string): AsyncGenerator<unknown[]> {
  for (let after = ''; ;) {
    const rows = await rowsFrom(store, Version, { prefix: `${id} `, after, limit: ENTRIES_A_CALL, only: [] })
    for (const row of await store.getEach(
      Version,
      rows.map((each) => each.id),
    ))
      if (row) yield valuesOf(readEntry(row))
    if (rows.length < ENTRIES_A_CALL) return
    after = rows.at(-1)?.id ?? ''
  }
}

export const DELETED = 'deleted '

/** After it comes an id that sorts by the time of the delete. The row's content is the id of its version. */
export const deletedIn = (table: string): string => `${DELETED}${table} `

export const tablesOf = ({ model }: Entity): string[] => [model.table, ...model.formerTables]

/** The moment before which the entity keeps nothing. */
export function cutOffOf({ model: { history } }: Entity): string {
  const days = history?.keepDays
  return days === undefined ? '' : new Date(Math.max(Date.now() - days * 86_400_000, 0)).toISOString()
}

/**
 * A creation needs no row, as the first change has all that it stored. What a delete cascades to is kept also where its
 * entity has no history, so that it can come back.
 */
export function versionsOf(ctx: Ctx, changes: readonly Change[]): Change[] {
  const [first] = changes
  const isCascade = first?.kind === 'deleted' && first.entity.model.history !== undefined
  const kept = changes.filter(({ entity, kind, after }) =>
    entity.model.history ? after?.version !== 1 : isCascade && kind === 'deleted',
  )
  // The end makes it unique, should a program's own SurrealQL use an id again.
  const ids = kept.map((change) => `${placeOf(change.id, versionAfter(change))} ${newId().slice(-6)}`)
  return kept.flatMap((change, place) => {
    const { entity, kind, before, after } = change
    const { table, history } = entity.model
    const [id, creatorId] = [ids[place], ctx.identity.userId ?? null]
    const listed = kind === 'deleted' && history ? deletedIn(table) + newId() : undefined
    const content: Content = {
      ...{ kind, listed, requestId: ctx.requestId, snapshot: snapshotOf(entity, before ?? after) },
      changed: kind === 'updated' ? storedValues(after, change.fields) : undefined,
      taken: isCascade && change === first ? ids.filter((_, at) => at > 0 && !kept[at]?.after) : undefined,
    }
    const row = firstVersion({ id, creatorId, source: table, content: toMarkedJson(content) })
    const listing = listed && firstVersion({ id: listed, source: table, content: id })
    return [row, ...(listing ? [listing] : [])].map((each) => creation(Version, each))
  })
}
