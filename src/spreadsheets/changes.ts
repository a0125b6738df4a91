// What a row changes in the record that it has matched.
import { isDeepStrictEqual } from 'node:util'
import type { Where } from '../core/definition/access.js'
import { RECORD_FIELDS, type Row } from '../core/definition/entity.js'
import { presentRecord, readField } from '../core/definition/present.js'
import type { Shape } from '../core/definition/shape.js'
import { validate } from '../core/definition/validation.js'
import { sameValue, shapeOfField } from '../core/definition/values.js'
import type { Ctx } from '../core/request/ctx.js'
import { emptyValue } from './cells/empty-cell.js'
import { marked, unmarked } from './cells/text.js'
import { EMPTY } from './entries.js'
import type { Target } from './target.js'

const asJson = (value: unknown): unknown => JSON.parse(JSON.stringify(value ?? null))

/** A spreadsheet keeps 15 digits of a number, has line ends of its own, and may drop tabs. */
function isAsSaved(shape: Shape, given: unknown, shown: unknown): boolean {
  if (typeof given === 'number' && typeof shown === 'number')
    return Math.abs(given - shown) <= Math.abs(shown) * 6e-15 && given === Number(given.toPrecision(15))
  if (shape.kind !== 'string' || typeof shown !== 'string') return false
  const text = shown.replace(/\r\n?/g, '\n')
  return given === text || given === unmarked(marked(text).replaceAll('\t', ''))
}

async function isSame(shape: Shape, given: unknown, shown: unknown): Promise<boolean> {
  if (sameValue(shape, given, shown) || isAsSaved(shape, given, shown)) return true
  if (given === null) return false
  if (isDeepStrictEqual(asJson(shown), asJson(given))) return true
  // The field may clean the value, as by a trim.
  return isDeepStrictEqual(asJson(shown), asJson((await validate(shape, given)).unwrapOr(given)))
}

/** Compared with the record as the caller sees it, so that a guess at a hidden value is never confirmed. */
export async function changesTo(
  { registry, entity, match }: Target,
  ctx: Ctx,
  record: Row,
  given: Where,
): Promise<Where> {
  const { view, writable } = entity.model
  const shown = ctx.isSystem ? record : presentRecord(entity, record, ctx, registry)
  const changes: Record<string, unknown> = {}
  for (const [field, cell] of Object.entries(given)) {
    const isHandedOver = field === 'creatorId' && writable.creatorId && cell !== EMPTY
    if (match.includes(field) || (RECORD_FIELDS.includes(field) && !isHandedOver)) continue
    const [shape, viewed] = [shapeOfField(entity, field), view.find(({ name }) => name === field)]
    // An export has nothing where the caller sees nothing.
    if (cell === EMPTY && (!viewed || (viewed.isVisible && readField(viewed, record, ctx) === null))) continue
    const value = cell === EMPTY ? emptyValue(shape, false) : cell
    if (value !== undefined && !(viewed && (await isSame(shape, value, shown[field])))) changes[field] = value
  }
  return changes
}
