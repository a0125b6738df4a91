// A definition's fields as the catalog keeps them, and what two such summaries say of each other.
import { hash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import { outline } from '../../core/definition/conform.js'
import type { Entity } from '../../core/definition/entity.js'
import { mayBeAbsent, type Shape } from '../../core/definition/shape.js'
import { isList, isObject, mapValues, own } from '../../core/helpers/objects.js'
import type { TableEntry } from './catalog.js'
import { isBlank } from './fill-blanks.js'

export type Summary = TableEntry['fields']

export function summarise({ model }: Entity): Summary {
  return mapValues(model.fields, (shape, field) => {
    const groups = model.unique.filter((group) => group.includes(field))
    return JSON.stringify([
      outline(shape),
      groups.some(({ length }) => length === 1),
      ...groups.filter(({ length }) => length > 1),
    ])
  })
}

/** The engine sorts an object's keys, and a definition's order means nothing. */
export const hashOf = (summary: Summary): string =>
  hash('sha256', JSON.stringify(Object.entries(summary).sort())).slice(0, 16)

/** Takes apart what `outline` made. */
function read(outlined: unknown): { kind: string; marks: string[]; detail: unknown; rest: unknown } {
  const [head, detail, rest] = isList(outlined) ? outlined : [outlined]
  const [kind = '', ...marks] = String(head).split(' ')
  return { kind, marks, detail, rest }
}

function outlineIn(summary: Summary, field: string): unknown {
  const parsed: unknown = JSON.parse(own(summary, field) ?? '[]')
  return isList(parsed) ? parsed[0] : undefined
}

/** The name of the entity that the field referred to, if it did. */
export function targetIn(summary: Summary, field: string): unknown {
  const whole = read(outlineIn(summary, field))
  const { kind, detail } = whole.kind === 'list' ? read(whole.detail) : whole
  return kind === 'id' ? detail : undefined
}

/** Whether each can read what the other writes. An enum's further items and an object's optional fields pass. */
function areAlike(one: unknown, other: unknown): boolean {
  if (one === undefined || other === undefined)
    return one === other || isDeepStrictEqual(read(one ?? other).marks, ['optional'])
  const [left, right] = [read(one), read(other)]
  const mayLack = ({ marks }: typeof left): boolean =>
    marks.includes('nullable') || isDeepStrictEqual(marks, ['optional'])
  if (left.kind !== right.kind || mayLack(left) !== mayLack(right)) return false
  if (left.kind === 'list') return areAlike(left.detail, right.detail)
  const [these, those] = [left.detail, right.detail]
  if (!isObject(these) || !isObject(those)) return left.kind === 'enum' || these === those
  return (
    isDeepStrictEqual(left.rest, right.rest) &&
    Object.keys({ ...these, ...those }).every((name) => areAlike(own(these, name), own(those, name)))
  )
}

const startsBlank = (shape: Shape): boolean => mayBeAbsent(shape) && isBlank(shape.makeDefault?.() ?? null)

/** A field over which this definition cannot run beside the summarised one. */
export function clashWith(summary: Summary, entity: Entity): string | undefined {
  const [{ fields }, mine] = [entity.model, summarise(entity)]
  return Object.keys({ ...summary, ...fields }).find((field) => {
    const [shape, other] = [own(fields, field), outlineIn(summary, field)]
    if (!shape) return read(other).marks.length === 0
    return other === undefined ? !startsBlank(shape) : !areAlike(other, outlineIn(mine, field))
  })
}

export const hashOfShown = ({ model }: Entity): string =>
  hashOf(
    Object.fromEntries(
      model.view.map(({ name, shape, read }) => [name, JSON.stringify([outline(shape), !read])]),
    ),
  )
