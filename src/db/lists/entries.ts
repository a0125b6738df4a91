import { createHash } from 'node:crypto'
import { z } from 'zod'
import type { Entity, Row } from '../../core/definition/entity.js'
import type { Shape } from '../../core/definition/shape.js'
import { comparable, shapeOfField } from '../../core/definition/values.js'
import { itemShape, valuesIn } from '../../core/lists/conditions.js'
import { keyOf, NO_VALUE, type Order } from '../../core/lists/order.js'
import { pairsIn, runsOfRecord, WORDS_VERSION } from '../../core/lists/words.js'

// Only a forward scan of the engine keeps its cost level. So whatever a list can ask for beyond equality is derived
// from each record, as rows whose ids sort as the answer does. docs/storage.md has the layout.

export const listTableOf = (table: string): string => `_list_${table}`

/** What is derived from an entity's records. */
export const listSpecSchema = z.object({
  /** With each field's type, on which its keys depend. */
  sorts: z.record(z.string(), z.string()),
  search: z.array(z.string()),
  items: z.record(z.string(), z.string()),
  /** Records are counted for each combination of these fields' values. */
  counted: z.array(z.string()),
  /** Each value of these has a counter. */
  totals: z.record(z.string(), z.string()).optional(),
})

export type ListSpec = z.output<typeof listSpecSchema>

export const isCountable = (shape: Shape | undefined): boolean =>
  shape?.kind === 'enum' || shape?.kind === 'boolean'

export function listSpecOf(entity: Entity): ListSpec {
  const { filters, sorts, search, references, totals } = entity.model
  const shape = (field: string): Shape => shapeOfField(entity, field)
  const typed = (fields: readonly string[], type: (shape: Shape) => string): Record<string, string> =>
    Object.fromEntries(fields.map((field) => [field, type(shape(field))]))
  return {
    sorts: typed(sorts, (each) => JSON.stringify(each.kind === 'enum' ? each.values : each.kind)),
    // Among the fields, where an earlier release notices it too.
    search: search.length > 0 ? [...search.toSorted(), WORDS_VERSION] : [],
    items: typed(
      [...filters, ...Object.keys(references)].filter((field) => shape(field).kind === 'list'),
      (each) => itemShape(each).kind,
    ),
    counted: filters.filter((field) => isCountable(shape(field))).sort(),
    ...(totals.length > 0 && { totals: typed(totals, (each) => `${each.kind} ${itemShape(each).kind}`) }),
  }
}

const MAX_WORD_LENGTH = 32
const MAX_ITEM_LENGTH = 64

export const sortPrefix = ({ field, descending }: Order): string => `s ${field} ${descending ? '-' : '+'}`

/** Both directions share the entries of the records without a value. */
export const unsetPrefix = (field: string): string => `s ${field} 0`

export function itemKey(entity: Entity, field: string, item: unknown): string {
  const text = JSON.stringify(comparable(itemShape(shapeOfField(entity, field)), item))
  return text.length > MAX_ITEM_LENGTH ? createHash('sha256').update(text).digest('base64url') : text
}

export const itemPrefix = (entity: Entity, field: string, item: unknown): string =>
  `i ${field} ${itemKey(entity, field, item)} `

/** A long word is cut, so its entries are those of every word that starts alike. */
export const isCut = (word: string): boolean => word.length >= MAX_WORD_LENGTH

export const wordStem = (word: string): string =>
  `w ${isCut(word) ? Array.from(word).slice(0, MAX_WORD_LENGTH).join('') : word}`

/** The fields that a sort's entries repeat, so that the commonest filters need not load the record. */
export const hintedFields = ({ counted }: ListSpec): string[] => [...counted, 'creatorId']

export interface Entry {
  id: string
  hints?: unknown[]
}

export function entriesOf(entity: Entity, spec: ListSpec, record: Row): Entry[] {
  const entries = new Map<string, Entry>()
  const add = (id: string, hints?: unknown[]): unknown => entries.set(id, hints ? { id, hints } : { id })
  for (const field in spec.sorts) {
    const hints = hintedFields(spec).map((hinted) => record[hinted] ?? null)
    for (const order of [false, true].map((descending) => ({ field, descending }))) {
      const key = keyOf(entity, order, record)
      add((key.startsWith(NO_VALUE) ? unsetPrefix(field) : sortPrefix(order)) + key, hints)
    }
  }
  for (const field in spec.items)
    for (const item of valuesIn(record[field])) add(itemPrefix(entity, field, item) + record.id)
  for (const { text, isUnspaced } of runsOfRecord(spec.search, record))
    for (const word of isUnspaced ? pairsIn(text) : [text]) add(`${wordStem(word)} ${record.id}`)
  return [...entries.values()]
}
