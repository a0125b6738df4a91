import { randomUUID } from 'node:crypto'

const TIME_LIMIT = 2 ** 48 - 1
const SEQUENCE_LIMIT = 2 ** 16 - 1

let lastTime = 0
let sequence = 0

const countDown = (limit: number, value: number, digits: number): string =>
  (limit - value).toString(16).padStart(digits, '0')

/**
 * Time and sequence count down, so the newest id sorts first. SurrealDB stops an index scan at the
 * limit only when it scans forward, and lists run newest first.
 */
export function newId(): string {
  const now = Date.now()
  if (now > lastTime || sequence === SEQUENCE_LIMIT) {
    lastTime = Math.max(now, lastTime + 1)
    sequence = 0
  } else {
    sequence += 1
  }
  // The last 12 digits of a UUID are all random, and Node draws them from a buffer.
  return countDown(TIME_LIMIT, lastTime, 12) + countDown(SEQUENCE_LIMIT, sequence, 4) + randomUUID().slice(24)
}

/** Sorts just before every id that was made at this time or earlier. */
export const idBoundary = (time: number): string => countDown(TIME_LIMIT, time, 12)

export const ID_LENGTH = 28

export const isId = (value: unknown): value is string =>
  typeof value === 'string' && /^[0-9a-f]{28}$/.test(value)
