import { isObject, mapValues, pickBy } from '../src/core/helpers/objects.js'
import { fieldsOf, type Shape } from '../src/core/definition/shape.js'

/** What does not read as the field's type stays as it is, for validation to report. */
function readText(shape: Shape | undefined, value: unknown): unknown {
  if (shape?.kind === 'list') return [value].flat().map((item) => readText(shape.item, item))
  if (!shape || shape.kind === 'string' || typeof value !== 'string') return value
  if (value === 'null' && shape.nullable) return null
  if (shape.kind === 'boolean' && (value === 'true' || value === 'false')) return value === 'true'
  const isNumber = shape.kind === 'integer' || shape.kind === 'float'
  return isNumber && /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(value) ? Number(value) : value
}

/** A URL has only text, so its parameters are read by their declared types. An empty one counts as left out. */
export function fromText(shape: Shape, parameters: unknown): Record<string, unknown> {
  const fields = fieldsOf(shape)
  const given = pickBy(isObject(parameters) ? parameters : {}, (value) => value !== '')
  return mapValues(given, (value, name) =>
    readText(Object.hasOwn(fields, name) ? fields[name] : undefined, value),
  )
}
