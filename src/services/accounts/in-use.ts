import { LRUCache } from 'lru-cache'
import type { Entity, Row } from '../../core/definition/entity.js'
import { inCalls } from '../../db/connection/call-size.js'
import type { Store } from '../../db/store/store.js'

const RECENT = 10_000
const RELOAD_STEP = 500

/** One record, which stays current for as long as anything refers to this. */
export interface Held<Value> {
  readonly id: string
  /** Absent if there is no such record. */
  value?: Value
  version: number
  /** Until the store has been read, `value` may be older than a write that has been answered. */
  isLoaded: boolean
}

/** The records of an entity that were used of late, and those that a request, a socket or a webhook still holds. */
export class InUse<Value> {
  readonly #recent = new LRUCache<string, Held<Value>>({ max: RECENT })
  readonly #all = new Map<string, WeakRef<Held<Value>>>()
  readonly #collected = new FinalizationRegistry<string>((id) => {
    if (!this.peek(id)) this.#all.delete(id)
  })

  constructor(
    private readonly entity: Entity,
    private readonly fromRow: (row: Row) => Value,
    private readonly store: () => Store,
    /** Called when a value is replaced or gone. */
    private readonly onChange: () => void,
  ) {}

  peek(id: string): Held<Value> | undefined {
    return this.#all.get(id)?.deref()
  }

  /** It hears of changes from now on, so that none falls between this and `load`. */
  hold(id: string): Held<Value> {
    let held = this.#recent.get(id)
    if (held) return held
    held = this.peek(id)
    if (held?.value) this.#recent.set(id, held)
    if (held) return held
    held = { id, version: 0, isLoaded: false }
    this.#all.set(id, new WeakRef(held))
    this.#collected.register(held, id)
    return held
  }

  async load(held: Held<Value>): Promise<void> {
    this.#adopt(held, await this.store().get(this.entity, held.id))
    // An id that a stranger has made up must not push out real ones.
    if (held.value) this.#recent.set(held.id, held)
  }

  /** The same change arrives from the writer and from the feed, in any order. */
  note(row: Row): void {
    const held = this.peek(row.id)
    if (!held || row.version <= held.version) return
    const isChange = held.isLoaded
    held.value = this.fromRow(row)
    held.version = row.version
    if (isChange) this.onChange()
  }

  forget(id: string): void {
    const held = this.peek(id)
    if (!held) return
    held.value = undefined
    held.version = Infinity
    this.onChange()
  }

  /** After a time in which changes may have been missed. */
  async reload(store: Store): Promise<void> {
    const all = [...this.#all.keys()].flatMap((id) => this.peek(id) ?? [])
    for (const part of inCalls(all, RELOAD_STEP, () => 0)) {
      const existed = part.map(({ value }) => value !== undefined)
      const rows = await store.getEach(
        this.entity,
        part.map(({ id }) => id),
      )
      for (const [place, held] of part.entries())
        if (existed[place] && !rows[place]) this.forget(held.id)
        else this.#adopt(held, rows[place])
    }
  }

  #adopt(held: Held<Value>, row: Row | undefined): void {
    if (row) this.note(row)
    held.isLoaded = true
  }
}
