import type { Entity } from '../definition/entity.js'
import type { Shape } from '../definition/shape.js'
import { comparable, shapeOfField } from '../definition/values.js'
import { copyOf } from '../helpers/objects.js'
import { itemShape, valuesIn } from './conditions.js'
import { valueKey } from './order.js'

export interface ValueCount<Value = unknown> {
  value: Value
  count: number
}

/** Counts records by the values of one field. A record counts once for each distinct item of a list. */
export class Tally {
  readonly #counts = new Map<unknown, ValueCount>()
  readonly #shape: Shape | undefined

  /** Without a field, all records count under null. */
  constructor(entity: Entity, field?: string) {
    this.#shape = field === undefined ? undefined : itemShape(shapeOfField(entity, field))
  }

  add(stored: unknown, count = 1): void {
    for (const [key, value] of new Map(
      valuesIn(stored).map((each) => [comparable(this.#shape, each), each ?? null]),
    )) {
      const entry = this.#counts.get(key) ?? { value: copyOf(value), count: 0 }
      entry.count += count
      this.#counts.set(key, entry)
    }
  }

  /** Largest first, and equal counts in the order of their values. */
  get counts(): ValueCount[] {
    const keyed = [...this.#counts.values()]
      .filter(({ count }) => count > 0)
      .map((entry) => ({
        entry,
        key: `${(this.#shape && valueKey(this.#shape, entry.value)) ?? '~'} ${String(entry.value)}`,
      }))
    return keyed
      .sort((left, right) => right.entry.count - left.entry.count || (left.key < right.key ? -1 : 1))
      .map(({ entry }) => entry)
  }
}
