import ipaddr from 'ipaddr.js'
import { LRUCache } from 'lru-cache'
import { err, ok, type Result } from 'neverthrow'
import type { AppError } from '../errors/define-error.js'
import { errors } from '../errors/errors.js'

const MINUTE = 60_000
const MAX_KEYS = 100_000

/** Counts events for each key, in a window of minutes that starts at the key's first event. */
export class MinuteLimit {
  // Bounded by size, since `max` would allocate all its slots at once.
  readonly #windows = new LRUCache<string, { count: number; endsAt: number }>({
    maxSize: MAX_KEYS,
    sizeCalculation: () => 1,
  })

  constructor(
    /** What it counts, for the log. */
    private readonly events: string,
    readonly limit: number,
    private readonly minutes = 1,
  ) {}

  check(key: string): Result<void, AppError> {
    const window = this.#windows.get(key)
    const remaining = window && window.count >= this.limit ? window.endsAt - Date.now() : 0
    if (remaining <= 0) return ok()
    const why = `more than ${this.limit} ${this.events} in ${this.minutes} min`
    return err(errors.rateLimited({ retryAfter: Math.ceil(remaining / 1000), why }))
  }

  /** Counts the event, unless it is one too many. */
  take(key: string): Result<void, AppError> {
    return this.check(key).map(() => this.count(key))
  }

  count(key: string): void {
    const window = this.#windows.get(key)
    const now = Date.now()
    if (window && window.endsAt > now) window.count += 1
    else this.#windows.set(key, { count: 1, endsAt: now + this.minutes * MINUTE })
  }
}

/** One IPv6 subscriber holds a whole /64, so that counts as one address. */
export function addressKey(address = ''): string {
  if (!address.includes(':') || !ipaddr.IPv6.isValid(address)) return address
  const parsed = ipaddr.IPv6.parse(address)
  return parsed.isIPv4MappedAddress() ? parsed.toIPv4Address().toString() : parsed.parts.slice(0, 4).join(':')
}
