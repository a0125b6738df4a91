import { z } from 'zod'
import { own } from '../helpers/objects.js'
import { fieldKindOf } from '../kinds/kinds.js'
import type { Where } from './access.js'
import type { Entity } from './entity.js'
import type { Shape } from './shape.js'

// When two values of a field mean the same.

export function shapeOfField(entity: Entity, field: string): Shape {
  const { name, model } = entity
  const shape = own(model.stored, field)
  if (!shape) throw new TypeError(`${name} has no stored field "${field}"`)
  return shape
}

/** Values that mean the same give the same primitive. */
export function comparable(shape: Shape | undefined, value: unknown): unknown {
  if (value instanceof Date) return +value
  return fieldKindOf(shape)?.comparable?.(value) ?? value ?? null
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

/** The entries of `unique` whose fields clients can see. */
export const keysOf = ({ model }: Entity): (readonly string[])[] =>
  model.unique.filter((group) => group.every((field) => model.view.some(({ name }) => name === field)))
