// The unique values that a row has or names, for telling which rows depend on each other.
import type { Entity } from '../core/definition/entity.js'
import { cleaned, comparable, shapeOfField } from '../core/definition/values.js'
import { EMPTY, type Entry } from './entries.js'

async function keyOf(entity: Entity, fields: readonly string[], values: unknown[]): Promise<string> {
  const stored = fields.map(async (field, place) => {
    const shape = shapeOfField(entity, field)
    return comparable(shape, await cleaned(shape, values[place]))
  })
  return JSON.stringify([fields, await Promise.all(stored)])
}

/** Nothing unless the row has each of the fields. Without a column, the creator is the same in all rows. */
export async function keyIn(
  entity: Entity,
  { cells }: Entry,
  fields: readonly string[],
): Promise<string | undefined> {
  const values = fields.map((field) => cells.get(field)?.value ?? (field === 'creatorId' ? '' : EMPTY))
  return values.length === 0 || values.includes(EMPTY) ? undefined : keyOf(entity, fields, values)
}

/** By field, the keys of the records of its own entity that a row refers to. */
export async function keysNamedIn(entity: Entity, { cells }: Entry): Promise<[string, string][]> {
  const named: [string, string][] = []
  for (const [field, { column, value }] of cells)
    if (column.lookup?.to === entity.name && value !== EMPTY)
      for (const item of [value].flat()) named.push([field, await keyOf(entity, [column.lookup.by], [item])])
  return named
}
