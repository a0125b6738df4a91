import { isDeepStrictEqual } from 'node:util'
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
  /** It has heard of another value, and does not know which is the later. */
  isInDoubt: boolean
  /** Counts what has been heard or read of it. */
  news: number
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
    held = { id, version: 0, isLoaded: false, isInDoubt: false, news: 0 }
    this.#all.set(id, new WeakRef(held))
    this.#collected.register(held, id)
    return held
  }

  async load(held: Held<Value>): Promise<void> {
    const { news } = held
    await this.#adopt(held, await this.store().get(this.entity, held.id), news)
    // An id that a stranger has made up must not push out real ones.
    if (held.value) this.#recent.set(held.id, held)
  }

  /**
   * The same change arrives from the writer and from the feed, in any order. SurrealQL changes a row and leaves its
   * version, so where that cannot tell which is later, the store is asked. If it fails, the next request asks.
   */
  note(row: Row): void {
    const held = this.peek(row.id)
    if (!held || held.version === Infinity) return
    held.news += 1
    if (row.version > held.version) this.#set(held, row)
    else if (this.#differs(held, row)) {
      held.isInDoubt = true
      this.load(held).catch(() => undefined)
    }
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
      const before = part.map((held) => ({ held, existed: held.value !== undefined, news: held.news }))
      const rows = await store.getEach(
        this.entity,
        part.map(({ id }) => id),
      )
      for (const [place, { held, existed, news }] of before.entries())
        if (existed && !rows[place]) this.forget(held.id)
        else await this.#adopt(held, rows[place], news)
    }
  }

  /** `news` is the count from before the read. If nothing has come since, the row is the latest whatever its version. */
  async #adopt(held: Held<Value>, row: Row | undefined, news: number): Promise<void> {
    if (row && held.version < Infinity) {
      if (row.version > held.version || held.news === news) this.#set(held, row)
      else if (row.version === held.version && this.#differs(held, row)) return this.load(held)
    }
    held.isLoaded = true
    held.isInDoubt = false
  }

  #differs({ value }: Held<Value>, row: Row): boolean {
    return !isDeepStrictEqual(value, this.fromRow(row))
  }

  #set(held: Held<Value>, row: Row): void {
    const isChange = held.isLoaded && this.#differs(held, row)
    held.value = this.fromRow(row)
    held.version = row.version
    held.news += 1
    if (isChange) this.onChange()
  }
}
