import { isList, isObject, mapValues } from '../helpers/objects.js'
import { fieldKindOf } from '../kinds/kinds.js'
import { partsOf, type Shape } from './shape.js'

/** A value that the definition would lose or misread. */
export class Misfit extends Error {
  constructor(
    readonly path: string,
    problem: string,
  ) {
    super(problem)
  }
}

/** All of a shape that bears on reading a stored value. Validators do not: they apply to new input only. */
export function outline(shape: Shape): unknown {
  const presence = [
    shape.optional && 'optional',
    shape.nullable && 'nullable',
    shape.makeDefault && 'default',
  ]
  const head = [shape.kind, ...presence.filter(Boolean)].join(' ')
  const detail = fieldKindOf(shape)?.outline?.(shape)
  if (detail !== undefined) return [head, detail]
  if (shape.kind === 'id') return [head, shape.reference?.to]
  if (shape.kind === 'list') return [head, outline(shape.item)]
  if (shape.kind !== 'object') return head
  return [head, mapValues(shape.fields, outline), ...(shape.rest ? [outline(shape.rest)] : [])]
}

/** Whether `conform` may respell one of its values. */
export const hasOneSpelling = (shape: Shape): boolean =>
  fieldKindOf(shape)?.normal !== undefined || partsOf(shape).some(hasOneSpelling)

/** Says whether to keep what the shape lacks: a field, by its path, or an enum's item, as `path=item`. */
export type Keeps = (path: string) => boolean

export function conform(shape: Shape, value: unknown, path: string, keeps?: Keeps): unknown {
  if (value === undefined || value === null) {
    if (shape.makeDefault && (value === undefined || !shape.nullable)) return shape.makeDefault()
    if (shape.nullable) return null
    if (shape.optional) return undefined
    throw new Misfit(path, 'has no value for this required field')
  }
  if (shape.kind === 'list' && isList(value))
    return value.map((item) => conform(shape.item, item, path, keeps))
  if (shape.kind === 'object' && isObject(value)) return conformFields(shape, value, path, keeps)
  const kind = fieldKindOf(shape)
  const normal = kind?.normal ? kind.normal(value, shape) : value
  if (kind?.fits(normal, shape)) return normal
  if (shape.kind === 'enum' && typeof value === 'string' && keeps?.(`${path}=${value}`)) return value
  const type =
    shape.kind === 'decimal'
      ? `a decimal with at most ${shape.scale} digits after the point`
      : shape.kind === 'integer'
        ? 'a whole number of 32 bits'
        : shape.kind
  throw new Misfit(path, `holds a value that does not fit the field's type (${type})`)
}

/** Gives the stored fields with new defaults filled in, or throws a `Misfit`. */
export function conformFields(
  { fields: shapes, rest }: { fields: Record<string, Shape>; rest?: Shape },
  stored: Record<string, unknown>,
  path: string,
  keeps?: Keeps,
): Record<string, unknown> {
  const conformed: Record<string, unknown> = {}
  for (const [name, value] of Object.entries(stored)) {
    if (Object.hasOwn(shapes, name) || value === undefined) continue
    if (rest) conformed[name] = conform(rest, value, path, keeps)
    else if (keeps?.(`${path}.${name}`)) conformed[name] = value
    else if (value !== null)
      throw new Misfit(`${path}.${name}`, 'holds a value for this field, which the definition lacks')
  }
  for (const [name, shape] of Object.entries(shapes)) {
    const value = conform(shape, stored[name], `${path}.${name}`, keeps)
    if (value !== undefined) conformed[name] = value
  }
  return conformed
}
