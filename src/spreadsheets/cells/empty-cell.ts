import { isNullable, type Shape } from '../../core/definition/shape.js'
import { isText } from './read-cell.js'

/** What an empty cell means. Undefined gives a new record the default, and leaves an old one as it is. */
export function emptyValue(shape: Shape, isNew: boolean): unknown {
  if (shape.nullable || (isNullable(shape) && !shape.makeDefault)) return null
  if (shape.kind === 'list') return isNew && shape.makeDefault ? undefined : []
  if (isText(shape) && (shape.makeDefault?.() ?? '') === '') return ''
  return shape.makeDefault ? undefined : null
}
