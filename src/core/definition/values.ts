import { z } from 'zod'
import type { Where } from './access.js'
import type { Entity } from './entity.js'
import type { Shape } from './shape.js'

// When two values of a field mean the same.

const DATE_TEXT = /^(\d{4}-\d\d-\d\dT\d\d:\d\d)([:.\d]*)(Z|[+-]\d\d:\d\d|)$/

/**
 * One text for all spellings of an instant, at any precision. A time without a zone equals none that has one.
 * The engine works out the same text for its index: see src/db/store/columns.ts.
 */
export function instantKey(text: string): string {
  const [, minute = '', seconds = '', zone = ''] = DATE_TEXT.exec(text) ?? []
  const time = Date.parse(`${minute}:00${zone || 'Z'}`)
  if (minute === '' || Number.isNaN(time)) return text
  return `${time / 1000}${zone ? 'Z' : 'L'}${seconds.replace(/[:.]/g, '').replace(/0+$/, '')}`
}

export const isDateText = (text: string): boolean =>
  instantKey(text) !== text && z.iso.date().safeParse(text.slice(0, 10)).success

/** Values that mean the same give the same primitive. */
export function comparable(shape: Shape | undefined, value: unknown): unknown {
  if (value instanceof Date) return +value
  return typeof value === 'string' && shape?.kind === 'dateText' ? instantKey(value) : (value ?? null)
}

export const sameValue = (shape: Shape | undefined, left: unknown, right: unknown): boolean =>
  left === right || comparable(shape, left) === comparable(shape, right)

export function matches({ model }: Entity, record: Where, where: Where): boolean {
  for (const name in where) if (!sameValue(model.fields[name], record[name], where[name])) return false
  return true
}

/** The value as the field would store it today, or as it is if the field would refuse it. */
export async function cleaned(shape: Shape, value: unknown): Promise<unknown> {
  if (value === null || !shape.cleaners?.length) return value
  return (await z.safeParseAsync(shape.schema, value)).data ?? value
}
