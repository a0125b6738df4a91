import { z } from 'zod'
import { own } from '../helpers/objects.js'
import type { Where } from './access.js'
import type { Entity } from './entity.js'
import type { Shape } from './shape.js'

// When two values of a field mean the same.

const DATE_TEXT = /^(\d{4}-\d\d-\d\dT\d\d:\d\d)([:.\d]*)(Z|[+-]\d\d:\d\d|)$/

/** The minute in seconds since 1970, and the digits of the seconds in it, with no zeros at the end. */
export function instantParts(
  text: string,
): { minute: number; seconds: string; hasZone: boolean } | undefined {
  const [, minute, seconds = '', zone = ''] = DATE_TEXT.exec(text) ?? []
  const time = minute === undefined ? NaN : Date.parse(`${minute}:00${zone || 'Z'}`)
  if (Number.isNaN(time)) return undefined
  return {
    minute: time / 1000,
    seconds: seconds.replace(/[:.]/g, '').replace(/0+$/, ''),
    hasZone: zone !== '',
  }
}

/**
 * One text for all spellings of an instant, at any precision. A time without a zone equals none that has one.
 * The engine works out the same text for its index: see src/db/store/columns.ts.
 */
export function instantKey(text: string): string {
  const parts = instantParts(text)
  return parts ? `${parts.minute}${parts.hasZone ? 'Z' : 'L'}${parts.seconds}` : text
}

export const isDateText = (text: string): boolean =>
  instantParts(text) !== undefined && z.iso.date().safeParse(text.slice(0, 10)).success

export function shapeOfField(entity: Entity, field: string): Shape {
  const { name, model } = entity
  const shape = own(model.stored, field)
  if (!shape) throw new TypeError(`${name} has no stored field "${field}"`)
  return shape
}

/** Values that mean the same give the same primitive. */
export function comparable(shape: Shape | undefined, value: unknown): unknown {
  if (value instanceof Date) return +value
  return typeof value === 'string' && shape?.kind === 'dateText' ? instantKey(value) : (value ?? null)
}

export const sameValue = (shape: Shape | undefined, left: unknown, right: unknown): boolean =>
  left === right || comparable(shape, left) === comparable(shape, right)

export function matches(entity: Entity, record: Where, where: Where): boolean {
  const { model } = entity
  for (const name in where) if (!sameValue(model.fields[name], record[name], where[name])) return false
  return true
}

/** The value as the field would store it today, or as it is if the field would refuse it. */
export async function cleaned(shape: Shape, value: unknown): Promise<unknown> {
  if (value === null || !shape.cleaners?.length) return value
  return (await z.safeParseAsync(shape.schema, value)).data ?? value
}

/** A record's values for one unique group. A record that lacks one of them clashes with none. */
export function uniqueValuesIn(record: Where, fields: readonly string[]): Where | undefined {
  if (fields.some((field) => (record[field] ?? null) === null)) return undefined
  return Object.fromEntries(fields.map((field) => [field, record[field]]))
}

/** Every way to pick one value for each field. */
export const combinationsOf = (choices: (readonly [string, readonly unknown[]])[]): Where[] =>
  choices.reduce<Where[]>(
    (picks, [field, values]) => picks.flatMap((pick) => values.map((value) => ({ ...pick, [field]: value }))),
    [{}],
  )
