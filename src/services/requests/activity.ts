import type { Fate } from './recent-lines.js'

const MINUTES = 60
const MINUTE_MS = 60_000

// Each bucket is a tenth wider than the last, from 0.1 ms to about three minutes.
const FASTEST_MS = 0.1
const GROWTH = 1.1
const BUCKETS = 150

export interface Minute extends Record<Fate, number> {
  time: number
  /** In milliseconds, to within a twentieth. Null without requests. */
  median: number | null
  p95: number | null
}

interface Tally extends Record<Fate, number> {
  minute: number
  durations: Uint32Array
}

const emptyTally = (minute: number): Tally => ({
  minute,
  success: 0,
  refusal: 0,
  fault: 0,
  durations: new Uint32Array(BUCKETS),
})

function percentile(durations: Uint32Array, share: number): number | null {
  let left = durations.reduce((sum, count) => sum + count, 0) * share
  if (left === 0) return null
  const bucket = durations.findIndex((count) => (left -= count) <= 0)
  return Number((FASTEST_MS * GROWTH ** bucket).toPrecision(3))
}

/** How many requests ended in each minute of the last hour, and how long they took. */
export class Activity {
  readonly #tallies: Tally[] = []

  count(fate: Fate, durationMs: number | undefined): void {
    const tally = this.#tallyOf(Math.floor(Date.now() / MINUTE_MS))
    tally[fate] += 1
    if (durationMs === undefined) return
    const steps = Math.round(Math.log(durationMs / FASTEST_MS) / Math.log(GROWTH))
    const bucket = Math.min(Math.max(steps, 0), BUCKETS - 1)
    tally.durations[bucket] = (tally.durations[bucket] ?? 0) + 1
  }

  /** Oldest first. */
  lastHour(): Minute[] {
    const first = Math.floor(Date.now() / MINUTE_MS) - MINUTES + 1
    return Array.from({ length: MINUTES }, (_, place) => {
      const { minute, durations, ...counts } = this.#tallyOf(first + place)
      return {
        time: minute * MINUTE_MS,
        ...counts,
        median: percentile(durations, 0.5),
        p95: percentile(durations, 0.95),
      }
    })
  }

  #tallyOf(minute: number): Tally {
    const known = this.#tallies[minute % MINUTES]
    return known?.minute === minute ? known : (this.#tallies[minute % MINUTES] = emptyTally(minute))
  }
}
