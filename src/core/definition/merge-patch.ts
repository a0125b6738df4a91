import { isObject, mapValues, own } from '../helpers/objects.js'
import { memberOf, type Shape } from './shape.js'

function merge(target: unknown, patch: unknown, shape?: Shape): unknown {
  if (!isObject(patch)) return patch
  const merged = new Map(Object.entries(isObject(target) ? target : {}))
  for (const [name, value] of Object.entries(patch)) {
    const member = shape && memberOf(shape, name)
    // Left out, a member that can be null would get its default.
    if (value === null && !(member?.nullable && member.makeDefault)) merged.delete(name)
    else merged.set(name, merge(merged.get(name), value, member))
  }
  return Object.fromEntries(merged)
}

/** Changes whose objects blend with the stored ones, as RFC 7396 says. */
export class MergePatch {
  constructor(private readonly patch: unknown) {}

  /** Gives plain changes, in which null clears a field. */
  applyTo(record: Record<string, unknown>, shapes: Record<string, Shape>): unknown {
    const { patch } = this
    return isObject(patch)
      ? mapValues(patch, (value, field) => merge(own(record, field), value, own(shapes, field)))
      : patch
  }
}
