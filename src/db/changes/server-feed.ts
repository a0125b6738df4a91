import { type Call, failureIn, isConflict } from '../connection/statements.js'
import { Cursors } from './cursors.js'
import type { Feed, Publisher } from './feed.js'
import { type Watcher, Watchers } from './notices.js'
import { DROP_MESSAGES, type Peers, READ_MESSAGES } from './peers.js'
import { leaseOf } from './strays.js'
import { STREAM_LIFE_MS, Streams } from './streams.js'

const POLL_MS = 175
const LAG_MS = 1000
const PRUNE_MS = 5000
/** How far a reader can fall behind. */
const KEEP_MS = 30_000

interface Waiter {
  resolve: () => void
  reject: (cause: unknown) => void
}

/** Reads every instance's changes from a server, this one's too, so that all come in one order. */
export class ServerFeed implements Feed {
  readonly heard = undefined
  ownStreams: ReadonlySet<string> = new Set()
  readonly #watchers = new Watchers()
  readonly #cursors = new Cursors()
  readonly #marks: ((call: Call) => Promise<unknown>)[] = []
  /** Those who wait for a read that begins after they came. */
  #waiters: Waiter[] = []
  #isDue = false
  #wholeAt = performance.now()
  #wake = (): void => undefined

  constructor(
    private readonly call: Call,
    private readonly peers: Peers,
  ) {}

  get cursors(): ReadonlyMap<string, number> {
    return this.#cursors.places
  }

  /** Each connection begins its own streams, as the server may not be the one that knew the last. */
  publisher(): Publisher {
    const streams = new Streams()
    this.ownStreams = streams.names
    return {
      publish: async (changes, commit) => {
        await streams.append(changes, commit)
        if (this.#watchers.wants(changes)) this.#readSoon()
      },
      catchUp: () => Promise.resolve().then(() => this.#readSoon()),
    }
  }

  /** It joins between two reads, and so hears neither old changes nor only some of the new ones. */
  async watch(watcher: Watcher): Promise<() => void> {
    if (!this.#watchers.tables.includes(watcher.table)) await this.#renewLease(watcher.table)
    return new Promise((resolve, reject) => {
      this.#waiters.push({ resolve: () => resolve(this.#watchers.add(watcher)), reject })
      this.#readSoon()
    })
  }

  start(signal: AbortSignal): void {
    const pruning = setInterval(() => void this.#prune().catch(() => undefined), PRUNE_MS).unref()
    signal.addEventListener('abort', () => {
      clearInterval(pruning)
      this.#wake()
    })
    void this.#follow(signal)
  }

  #readSoon(): void {
    this.#isDue = true
    this.#wake()
  }

  /** A read that fails is made up for by the next. */
  async #follow(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const [waiters, began] = [this.#waiters.splice(0), performance.now()]
      this.#isDue = false
      try {
        if (await this.#read()) for (const { resolve } of waiters) resolve()
        else {
          this.#waiters = [...waiters, ...this.#waiters]
          continue
        }
      } catch (thrown) {
        for (const { reject } of waiters) reject(thrown)
      }
      await this.#rest(began + POLL_MS - performance.now())
    }
  }

  #rest(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, this.#isDue ? 0 : ms)
      this.#wake = () => {
        clearTimeout(timer)
        resolve()
      }
    })
  }

  /** Tells whether it has caught up. */
  async #read(): Promise<boolean> {
    const { heard, hasGap, isWhole, extra } = await this.#cursors.advance(
      this.call,
      this.#watchers.tables,
      READ_MESSAGES,
    )
    if (hasGap) this.#watchers.tellOfGap()
    if (isWhole) this.#wholeAt = performance.now()
    else if (performance.now() - this.#wholeAt > LAG_MS) this.#watchers.tellOfLag()
    this.#watchers.tell(heard)
    this.peers.receive(extra)
    return isWhole
  }

  /** By this instance's own clock, so that no two have to agree. */
  async #prune(): Promise<void> {
    const due = this.#marks.push(this.#cursors.mark()) > KEEP_MS / PRUNE_MS ? this.#marks.shift() : undefined
    await Promise.all([
      due?.(this.call),
      this.call([DROP_MESSAGES, ...this.#watchers.tables.map(renewal)].join(';')),
    ])
  }

  /** A conflict is with another instance that has just done the same. */
  async #renewLease(table: string): Promise<void> {
    const failure = failureIn(await this.call(renewal(table)))
    if (failure && !isConflict(failure)) throw failure
  }
}

const renewal = (table: string): string =>
  `UPSERT ${leaseOf(table)} SET until = time::now() + ${STREAM_LIFE_MS}ms RETURN NONE`
