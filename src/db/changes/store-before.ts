import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { Tally, type ValueCount } from '../../core/lists/tally.js'
import { MemoryStore } from '../store/memory-store.js'
import type { Found, PageQuery, Selection, Slice, Store } from '../store/store.js'
import type { Notice } from './notices.js'

/** One table's records that a commit changed, by id, as they were before it and after. */
export type Undone = Map<string, { before?: Row; after?: Row }>

export const rowBefore = ({ action, row, was }: Notice): Row | undefined =>
  action === 'created' ? undefined : { ...row, ...was }

const known = new WeakMap<readonly Notice[], Map<string, Undone>>()

function byTable(commit: readonly Notice[]): Map<string, Undone> {
  const tables = new Map<string, Undone>()
  for (const notice of commit) {
    const undone: Undone = tables.get(notice.table) ?? new Map<never, never>()
    const { before } = undone.get(notice.row.id) ?? { before: rowBefore(notice) }
    tables.set(
      notice.table,
      undone.set(notice.row.id, { before, after: notice.action === 'deleted' ? undefined : notice.row }),
    )
  }
  known.set(commit, tables)
  return tables
}

export const undo = (commit: readonly Notice[], { model }: Entity): Undone =>
  (known.get(commit) ?? byTable(commit)).get(model.table) ?? new Map<never, never>()

/** The store as it is, but for one commit. */
export class StoreBefore implements Store {
  constructor(
    private readonly now: Store,
    private readonly undoneIn: (entity: Entity) => Undone,
  ) {}

  async get(entity: Entity, id: string): Promise<Row | undefined> {
    const undone = this.undoneIn(entity).get(id)
    return undone ? undone.before : this.now.get(entity, id)
  }

  async getEach(entity: Entity, ids: readonly string[]): Promise<readonly (Row | undefined)[]> {
    const [undone, rows] = [this.undoneIn(entity), await this.now.getEach(entity, ids)]
    return ids.map((id, place) => (undone.has(id) ? undone.get(id)?.before : rows[place]))
  }

  async values(entity: Entity, selection: Selection, fields: readonly string[]): Promise<readonly Where[]> {
    const [undone, now] = [this.undoneIn(entity), await this.now.values(entity, selection, ['id', ...fields])]
    return [
      ...now.filter(({ id }) => !undone.has(String(id))),
      ...(await this.#with(entity, 'before').values(entity, selection)),
    ]
  }

  async page(entity: Entity, query: PageQuery): Promise<readonly Row[]> {
    const limit = query.limit + this.undoneIn(entity).size
    return this.#with(entity, 'before', await this.now.page(entity, { ...query, limit })).page(entity, query)
  }

  async find(entity: Entity, selection: Selection, slice: Slice): Promise<Found> {
    const { size } = this.undoneIn(entity)
    if (size === 0) return this.now.find(entity, selection, slice)
    const limit = slice.offset + slice.limit + size + 1
    const { rows } = await this.now.find(entity, selection, { ...slice, offset: 0, limit })
    return this.#with(entity, 'before', rows).find(entity, selection, slice)
  }

  async count(entity: Entity, selection: Selection, by?: string): Promise<ValueCount[]> {
    const tally = new Tally(entity, by)
    const after = this.#with(entity, 'after')
    for (const store of [this.now, this.#with(entity, 'before'), after])
      for (const { value, count } of await store.count(entity, selection, by))
        tally.add(value, store === after ? -count : count)
    return tally.counts
  }

  spellings(entity: Entity, field: string, value: unknown): Promise<readonly unknown[]> {
    return this.now.spellings(entity, field, value)
  }

  readonly write: Store['write'] = (changes) => this.now.write(changes)

  #with(entity: Entity, state: 'before' | 'after', others: readonly Row[] = []): MemoryStore {
    const undone = this.undoneIn(entity)
    const changed = [...undone.values()].flatMap((states) => states[state] ?? [])
    return new MemoryStore([...others.filter(({ id }) => !undone.has(id)), ...changed])
  }
}
