// JSON that keeps dates apart from texts.
import { z } from 'zod'
import { isList, isObject, mapValues } from './objects.js'

/** A free-form object may have a key like the marks, and then goes as a list of pairs. */
export function mark(value: unknown): unknown {
  if (value instanceof Date) return { $date: value.toISOString() }
  if (isList(value)) return value.map(mark)
  if (!isObject(value)) return value
  const marked = mapValues(value, mark)
  return '$date' in value || '$entries' in value ? { $entries: Object.entries(marked) } : marked
}

const entriesSchema = z.array(z.tuple([z.string(), z.unknown()]))

function reviveMarks(_key: string, value: unknown): unknown {
  if (!isObject(value)) return value
  if (typeof value.$date === 'string') return new Date(value.$date)
  return '$entries' in value ? Object.fromEntries(entriesSchema.parse(value.$entries)) : value
}

export const toMarkedJson = (value: unknown): string => JSON.stringify(mark(value))

export const fromMarkedJson = (text: string): unknown =>
  JSON.parse(text, text.includes('{"$') ? reviveMarks : undefined)
