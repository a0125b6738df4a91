import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { newId } from '../../core/helpers/ids.js'
import { type Budget, unlimited } from '../../core/lists/budget.js'
import type { Tests } from '../../core/lists/conditions.js'
import type { Order } from '../../core/lists/order.js'
import { Sieve } from '../../core/lists/sieve.js'
import type { ValueCount } from '../../core/lists/tally.js'
import { LAST_ID } from './reads.js'

export interface PageQuery {
  where: Where
  after?: string
  limit: number
  /** The rows need have no other fields than these and the id. */
  only?: readonly string[]
  /** With `only` and no `where`: later ids are not needed. A scan would pass over all deleted rows to fill its page. */
  before?: string
}

/** The records that pass all the tests of any one alternative. */
export interface Selection {
  anyOf: readonly Tests[]
  budget: Budget
  sieve: Sieve
}

export interface Slice {
  order?: Order
  /** The key of the last record seen. */
  after?: string
  offset: number
  limit: number
}

export interface Found {
  rows: readonly Row[]
  /** The key to go on after, while there is more. */
  next?: string
}

export interface RecordKey {
  entity: Entity
  id: string
}

/**
 * `before` is as the writer read it, and the change holds only while its version does. `fields` are those that an
 * update sets. `links` are records that must still exist when the change commits. Nobody changes any of it afterwards.
 */
export type Change = { entity: Entity; id: string; links: RecordKey[] } & (
  | { kind: 'created'; before: null; after: Row }
  | { kind: 'updated'; before: Row; after: Row; fields: string[] }
  | { kind: 'deleted'; before: Row; after: null }
)

/** A new row, by default with a new id and no creator. */
export function firstVersion(values: Where & { id?: string }): Row {
  const now = new Date().toISOString()
  return { version: 1, createdAt: now, updatedAt: now, creatorId: null, ...values, id: values.id ?? newId() }
}

export const creation = (entity: Entity, after: Row): Change & { after: Row } => ({
  kind: 'created',
  entity,
  id: after.id,
  before: null,
  after,
  links: [],
})

export function update(entity: Entity, before: Row, changes: Where): Change & { after: Row } {
  const values = { ...changes, version: before.version + 1, updatedAt: new Date().toISOString() }
  const after = { ...before, ...values }
  return { kind: 'updated', entity, id: before.id, before, after, fields: Object.keys(values), links: [] }
}

export const deletion = (entity: Entity, before: Row): Change => ({
  kind: 'deleted',
  entity,
  id: before.id,
  before,
  after: null,
  links: [],
})

/** A delete counts as one more. */
export const versionAfter = (change: Change): number =>
  change.after ? change.after.version : change.before.version + 1

export const statesOf = ({ before, after }: Change): Row[] => [before, after].filter((row) => row !== null)

/**
 * Each call states one request's need as data, so an implementation is free to serve many with one database
 * call. Rows may be shared between callers and must not be changed. Failures are thrown as a `Fault`.
 */
export interface Store {
  get(entity: Entity, id: string): Promise<Row | undefined>
  getEach(entity: Entity, ids: readonly string[]): Promise<readonly (Row | undefined)[]>
  /** In id order, which is newest first. */
  page(entity: Entity, query: PageQuery): Promise<readonly Row[]>
  find(entity: Entity, selection: Selection, slice: Slice): Promise<Found>
  /** Without a field there is one count at most. */
  count(entity: Entity, selection: Selection, by?: string): Promise<ValueCount[]>
  /** Of every match, at least these fields, in no certain order. */
  values(entity: Entity, selection: Selection, fields: readonly string[]): Promise<readonly Where[]>
  /** Stored values that the field would clean to this one today, and did not when they were written. */
  spellings(entity: Entity, field: string, value: unknown): Promise<readonly unknown[]>
  /** All of them or none, with one change at most for each record. False when another writer came first. */
  write(changes: readonly Change[]): Promise<boolean>
}

const OPERATIONS = { created: 'insert', updated: 'update', deleted: 'delete' }

/** A store that hands each call to `use`, which picks the store that serves it. */
export const storeThrough = (
  use: <T>(call: (store: Store) => Promise<T>, operation: string, entity?: Entity) => Promise<T>,
): Store => ({
  get: (entity, id) => use((store) => store.get(entity, id), 'get', entity),
  getEach: (entity, ids) => use((store) => store.getEach(entity, ids), 'get', entity),
  values: (entity, selection, fields) =>
    use((store) => store.values(entity, selection, fields), 'select', entity),
  page: (entity, query) => use((store) => store.page(entity, query), 'select', entity),
  find: (entity, selection, slice) => use((store) => store.find(entity, selection, slice), 'select', entity),
  count: (entity, selection, by) => use((store) => store.count(entity, selection, by), 'count', entity),
  spellings: (entity, field, value) => use((store) => store.spellings(entity, field, value), 'spellings'),
  write: (changes) =>
    use((store) => store.write(changes), OPERATIONS[changes[0]?.kind ?? 'updated'], changes[0]?.entity),
})

export const duplicateValue = (fields: readonly string[]): AppError =>
  errors.conflict({ reason: `Another record has this ${fields.join(' and ')} already`, fields })

export const byKey = (left: { key: string }, right: { key: string }): number =>
  left.key < right.key ? -1 : 1

export const byId = (left: Row, right: Row): number => (left.id < right.id ? -1 : 1)

/** One list in id order, with each row once. */
export const mergePages = (pages: (readonly Row[])[]): readonly Row[] =>
  pages.length > 1
    ? [...new Map(pages.flat().map((row) => [row.id, row])).values()].sort(byId)
    : (pages[0] ?? [])

const WALK_STEP = 500

/** Every matching row, a page at a time. */
export async function* walk(store: Store, entity: Entity, tests: Tests = []): AsyncGenerator<readonly Row[]> {
  for (let after: string | undefined; ;) {
    const { rows, next } = await store.find(
      entity,
      { anyOf: [tests], budget: unlimited(), sieve: new Sieve((...read) => store.getEach(...read)) },
      { after, offset: 0, limit: WALK_STEP },
    )
    if (rows.length > 0) yield rows
    if (next === undefined) return
    after = next
  }
}

/** The rows with these values, a page at a time. */
export async function* pagesOf(
  store: Store,
  entity: Entity,
  where: Where,
  from?: string,
): AsyncGenerator<readonly Row[]> {
  for (let after = from; ;) {
    const rows = await store.page(entity, { where, after, limit: WALK_STEP })
    if (rows.length > 0) yield rows
    if (rows.length < WALK_STEP) return
    after = rows.at(-1)?.id
  }
}

/** For a table whose ids are its index: the first rows whose ids have the prefix. */
export async function rowsFrom(
  store: Store,
  entity: Entity,
  { prefix, after = '', ...rest }: Omit<PageQuery, 'where'> & { prefix: string },
): Promise<readonly Row[]> {
  const range = { after: after > prefix ? after : prefix, before: prefix + LAST_ID }
  const rows = range.after < range.before ? await store.page(entity, { where: {}, ...range, ...rest }) : []
  return rows.filter(({ id }) => id.startsWith(prefix))
}

/** `where` narrows what is read. */
export async function deleteWhere(
  store: Store,
  entity: Entity,
  isDue: (row: Row) => boolean,
  where: Where = {},
): Promise<void> {
  for await (const rows of pagesOf(store, entity, where))
    await Promise.all(rows.filter(isDue).map((row) => store.write([deletion(entity, row)])))
}
