import { isList } from '../../core/helpers/objects.js'

// V8 keeps an object's whole-number keys in an array with a place for each lower number, up to about this many.
const MAX_PLACES = 5000

/**
 * About what V8 takes for a decoded value, and rather more than less. Text may have two bytes a character. Rows share
 * their keys and their hidden class. An object inside one may have its own.
 */
export function heapBytes(value: unknown, isNested = false): number {
  if (typeof value === 'string') return 24 + value.length * 2
  if (typeof value !== 'object' || value === null) return 8
  if (value instanceof Date) return 112
  if (value instanceof ArrayBuffer) return 200 + value.byteLength
  if (isList(value)) return value.reduce((bytes: number, item) => bytes + 12 + heapBytes(item, isNested), 184)
  let [bytes, places] = [64, 0]
  for (const [name, inner] of Object.entries(value)) {
    bytes += 16 + (isNested ? 120 + heapBytes(name) : 0) + heapBytes(inner, true)
    if (isNested && Number(name) > places) places = Math.min(Number(name), MAX_PLACES)
  }
  return bytes + places * 12
}
