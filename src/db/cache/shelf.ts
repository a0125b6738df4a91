const TRIAL_SHARE = 0.1
const LARGEST_SHARE = 0.05

// A scan reads ahead, and so meets a row again on its next few pages. That proves nothing.
const SETTLING_MS = 1000
const USES_THAT_PROVE = 6

export abstract class Item {
  uses = 0
  readonly #settledAt = Date.now() + SETTLING_MS
  queue: Queue | undefined
  older: Item | undefined
  newer: Item | undefined

  constructor(readonly bytes: number) {}

  use(now: number): void {
    this.uses = now < this.#settledAt ? this.uses + 1 : USES_THAT_PROVE
  }

  /** Takes it out of wherever it is looked up. */
  abstract forget(): void
}

/** First in, first out, and any item can leave early. */
class Queue {
  bytes = 0
  oldest: Item | undefined
  #newest: Item | undefined

  add(item: Item): void {
    item.queue = this
    item.older = this.#newest
    if (this.#newest) this.#newest.newer = item
    else this.oldest = item
    this.#newest = item
    this.bytes += item.bytes
  }

  delete(item: Item): void {
    const { older, newer } = item
    if (older) older.newer = newer
    else this.oldest = newer
    if (newer) newer.older = older
    else this.#newest = older
    item.queue = item.older = item.newer = undefined
    this.bytes -= item.bytes
  }
}

/**
 * Keeps items within a size. A new one is on trial, and joins the others only if it has been read again when its turn
 * comes. So a long scan pushes out only itself. It is the S3-FIFO policy, without its queue of ghosts.
 */
export class Shelf {
  readonly #trial = new Queue()
  readonly #proven = new Queue()

  constructor(private readonly maxBytes: number) {}

  get bytes(): number {
    return this.#trial.bytes + this.#proven.bytes
  }

  get isFull(): boolean {
    return this.bytes > this.maxBytes * (1 - LARGEST_SHARE)
  }

  add(item: Item): void {
    if (item.bytes > this.maxBytes * LARGEST_SHARE) {
      item.forget()
      return
    }
    this.#trial.add(item)
    while (this.bytes > this.maxBytes) {
      const { oldest } = this.#trial.bytes > this.maxBytes * TRIAL_SHARE ? this.#trial : this.#proven
      if (!oldest) return
      oldest.queue?.delete(oldest)
      if (oldest.uses >= USES_THAT_PROVE) this.#proven.add(oldest)
      else oldest.forget()
      oldest.uses = 0
    }
  }

  remove(item: Item): void {
    item.queue?.delete(item)
    item.forget()
  }
}
