// A lane is all that one scan could give: the ids under one value of an index, or the entries of one order. Its keys
// are ASCII, in which JavaScript and the engine agree on the order.
import { heapBytes } from './heap-bytes.js'
import { Item, type Shelf } from './shelf.js'

const BOOKKEEPING_BYTES = 400

/** The keys after `after` and up to `through`. */
export interface Span {
  after: string
  through: string
}

/** Every value of a lane in one span. */
class Stretch<Value> extends Item {
  constructor(
    readonly after: string,
    readonly through: string,
    readonly values: readonly Value[],
    readonly forget: () => void,
    lane: string,
  ) {
    super(BOOKKEEPING_BYTES + heapBytes([after, through, lane, values]))
  }
}

/** The first place from which on the test holds. */
function firstWhere<T>(list: readonly T[], holds: (item: T) => boolean): number {
  let [low, high] = [0, list.length]
  while (low < high) {
    const middle = (low + high) >>> 1
    const item = list[middle]
    if (item === undefined || holds(item)) high = middle
    else low = middle + 1
  }
  return low
}

/** The place of the first stretch that ends beyond `key`, or at it if `orAt`. */
const placeOf = (stretches: readonly Span[], key: string, orAt = false): number =>
  firstWhere(stretches, ({ through }) => (orAt ? through >= key : through > key))

/** The known stretches of some lanes. Those of one lane are in order, and do not overlap. */
export class Stretches<Value> {
  readonly #lanes = new Map<string, Stretch<Value>[]>()

  constructor(
    private readonly shelf: Shelf,
    private readonly keyOf: (value: Value) => string,
  ) {}

  get isEmpty(): boolean {
    return this.#lanes.size === 0
  }

  /** The first values in the span, or nothing if there is a gap before the last of them. */
  find(lane: string, { after, through }: Span, limit: number, used: Item[]): Value[] | undefined {
    const stretches = this.#lanes.get(lane) ?? []
    const found: Value[] = []
    for (let [place, known] = [placeOf(stretches, after), after]; known < through; place += 1) {
      const stretch = stretches[place]
      if (!stretch || stretch.after > known) return undefined
      used.push(stretch)
      const { values } = stretch
      // Comparing keys is most of the cost, so those of a stretch that lies within the span are not looked at.
      const from = found.length > 0 ? 0 : this.#countThrough(values, after)
      const to = stretch.through <= through ? values.length : this.#countThrough(values, through)
      found.push(...values.slice(from, Math.min(to, from + limit - found.length)))
      if (found.length === limit) return found
      known = stretch.through
    }
    return found
  }

  /** `values` are all that the span holds. They fill its gaps. */
  keep(lane: string, span: Span, values: readonly Value[]): void {
    // Looked up anew each time, since making room for one stretch can remove others.
    for (let { after } = span; after < span.through;) {
      const stretches = this.#lanes.get(lane) ?? []
      const place = placeOf(stretches, after)
      const next = stretches[place]
      if (next && next.after <= after) {
        after = next.through
        continue
      }
      const through = next && next.after < span.through ? next.after : span.through
      const within = values.filter((value) => this.keyOf(value) > after && this.keyOf(value) <= through)
      const stretch = new Stretch(after, through, within, this.#forgetting(lane, through), lane)
      stretches.splice(place, 0, stretch)
      this.#lanes.set(lane, stretches)
      this.shelf.add(stretch)
      after = through
    }
  }

  /** Forgets the stretch in which this key is, or would be. */
  drop(lane: string, key: string): void {
    const stretches = this.#lanes.get(lane)
    const stretch = stretches?.[placeOf(stretches, key, true)]
    if (stretch && stretch.after < key) this.shelf.remove(stretch)
  }

  clear(): void {
    for (const stretch of [...this.#lanes.values()].flat().reverse()) this.shelf.remove(stretch)
  }

  #countThrough(values: readonly Value[], key: string): number {
    return firstWhere(values, (value) => this.keyOf(value) > key)
  }

  #forgetting(lane: string, through: string): () => void {
    return () => {
      const stretches = this.#lanes.get(lane) ?? []
      stretches.splice(placeOf(stretches, through, true), 1)
      if (stretches.length === 0) this.#lanes.delete(lane)
    }
  }
}
