import { isObject, mapValues, own } from '../helpers/objects.js'

function merge(target: unknown, patch: unknown): unknown {
  if (!isObject(patch)) return patch
  const merged = new Map(Object.entries(isObject(target) ? target : {}))
  for (const [name, value] of Object.entries(patch)) {
    if (value === null) merged.delete(name)
    else merged.set(name, merge(merged.get(name), value))
  }
  return Object.fromEntries(merged)
}

/** Changes whose objects blend with the stored ones, as RFC 7396 says. */
export class MergePatch {
  constructor(private readonly patch: unknown) {}

  /** Gives plain changes, in which null clears a field. */
  applyTo(record: Record<string, unknown>): unknown {
    const { patch } = this
    return isObject(patch) ? mapValues(patch, (value, field) => merge(own(record, field), value)) : patch
  }
}
