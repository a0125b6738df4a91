import type { Row } from '../../core/definition/entity.js'
import { heapBytes } from './heap-bytes.js'
import { Item, type Shelf } from './shelf.js'

const BOOKKEEPING_BYTES = 160

class HeldRow extends Item {
  constructor(
    readonly row: Row,
    private readonly home: Map<string, HeldRow>,
  ) {
    super(BOOKKEEPING_BYTES + heapBytes(row))
  }

  forget(): void {
    this.home.delete(this.row.id)
  }
}

/** The rows of one table that are in memory. */
export class Records {
  readonly #held = new Map<string, HeldRow>()

  constructor(private readonly shelf: Shelf) {}

  /** All of them, or nothing. */
  find(ids: readonly string[], used: Item[]): Row[] | undefined {
    const rows: Row[] = []
    for (const id of ids) {
      const held = this.#held.get(id)
      if (!held) return undefined
      used.push(held)
      rows.push(held.row)
    }
    return rows
  }

  keep(row: Row): void {
    if (this.#held.has(row.id)) return
    const held = new HeldRow(row, this.#held)
    this.#held.set(row.id, held)
    this.shelf.add(held)
  }

  clear(): void {
    for (const held of this.#held.values()) this.shelf.remove(held)
  }

  drop(id: string): void {
    const held = this.#held.get(id)
    if (held) this.shelf.remove(held)
  }
}
