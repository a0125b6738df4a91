import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'

export interface PageQuery {
  where: Where
  after?: string
  limit: number
}

export interface RecordKey {
  entity: Entity
  id: string
}

/**
 * `links` are records that must still exist when the change commits. In an update or a delete, `row` is as
 * the writer read it, and the change holds only while its version does.
 */
export type Change =
  | { kind: 'insert'; entity: Entity; row: Row; links: RecordKey[] }
  | { kind: 'update'; entity: Entity; row: Row; values: Where; links: RecordKey[] }
  | { kind: 'delete'; entity: Entity; row: Row }

/**
 * Each call states one request's need as data, so an implementation is free to serve many with one database
 * call. Rows may be shared between callers and must not be changed. Failures are thrown as a `Fault`.
 */
export interface Store {
  get(entity: Entity, id: string): Promise<Row | undefined>
  /** In id order, which is newest first. */
  page(entity: Entity, query: PageQuery): Promise<readonly Row[]>
  /** Stored values that the field would clean to this one today, and did not when they were written. */
  spellings(entity: Entity, field: string, value: unknown): Promise<readonly unknown[]>
  /** False when another writer came first. Nothing was written then. */
  write(change: Change): Promise<boolean>
}

export const duplicateValue = (field: string): AppError =>
  errors.conflict({ reason: `Another record has this ${field} already` })

export const byId = (left: Row, right: Row): number => (left.id < right.id ? -1 : 1)

/** One list in id order, with each row once. */
export const mergePages = (pages: (readonly Row[])[]): readonly Row[] =>
  pages.length > 1
    ? [...new Map(pages.flat().map((row) => [row.id, row])).values()].sort(byId)
    : (pages[0] ?? [])

const WALK_STEP = 500

/** Every matching row, a page at a time. */
export async function* walk(store: Store, entity: Entity, where: Where = {}): AsyncGenerator<readonly Row[]> {
  let after: string | undefined
  for (;;) {
    const rows = await store.page(entity, { where, after, limit: WALK_STEP })
    if (rows.length > 0) yield rows
    if (rows.length < WALK_STEP) return
    after = rows.at(-1)?.id
  }
}
