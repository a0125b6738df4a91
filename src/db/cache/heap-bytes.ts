import { isList } from '../../core/helpers/objects.js'

/** About what V8 takes for a decoded value, and rather more than less. Text may have two bytes a character. */
export function heapBytes(value: unknown): number {
  if (typeof value === 'string') return 24 + value.length * 2
  if (typeof value !== 'object' || value === null) return 8
  if (value instanceof Date) return 112
  let bytes = isList(value) ? 184 : 64
  if (isList(value)) for (const item of value) bytes += 12 + heapBytes(item)
  else
    for (const [name, inner] of Object.entries(value))
      bytes += 16 + (name.length > 23 ? heapBytes(name) : 0) + heapBytes(inner)
  return bytes
}
