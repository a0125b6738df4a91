// A filter in a URL: a parameter for each condition, `customer.country` through a reference, and `filter` as JSON.
import type { Where } from '../../src/core/definition/access.js'
import type { Entity } from '../../src/core/definition/entity.js'
import { invalid } from '../../src/core/definition/validation.js'
import { Fault } from '../../src/core/errors/results.js'
import { groupBy, isList, isObject, own } from '../../src/core/helpers/objects.js'
import { parseJson } from '../../src/core/helpers/text.js'
import { termOf } from '../../src/core/lists/terms.js'
import type { Registry } from '../../src/services/entities/registry.js'
import { fromListQuery } from '../parameters.js'

/** Beyond the service's own limit, so that it is the one to refuse. */
const MAX_DOTS = 4

export const badParameter = (name: string, message: string, code = 'invalid_value'): Fault =>
  new Fault(invalid([{ path: [name.slice(0, 100)], code, message }]))

/** A repeated `state` means `state_in`, and a repeated `state_ne` means `state_nin`. */
function withRepeatsAsLists({ model: { conditions } }: Entity, texts: Where): Where {
  if (!Object.values(texts).some(isList)) return texts
  const forSeveral = (name: string): string => {
    const { field, op } = own(conditions, name) ?? {}
    const other = op === 'is' ? 'in' : op === 'ne' ? 'nin' : undefined
    const several = `${String(field)}_${String(other)}`
    return other && own(conditions, several)?.op === other && !Object.hasOwn(texts, several) ? several : name
  }
  return Object.fromEntries(
    Object.entries(texts).map(([name, value]) => [isList(value) ? forSeveral(name) : name, value]),
  )
}

/** A name that it does not know stays, so that the service says what is allowed. */
function filterOfTexts(registry: Registry, entity: Entity, texts: Where, dots = 0): Record<string, unknown> {
  const relationIn = (name: string): string | undefined => {
    const start = name.slice(0, Math.max(name.indexOf('.'), 0))
    return start && dots < MAX_DOTS && termOf(entity, start, 'client')?.kind === 'relation'
      ? start
      : undefined
  }
  const groups = groupBy(Object.entries(texts), ([name]) => relationIn(name))
  const filter = fromListQuery(
    entity.model.filter,
    withRepeatsAsLists(entity, Object.fromEntries(groups.get(undefined) ?? [])),
  )
  for (const [name, entries] of groups) {
    const to = name && entity.model.relations[name]?.to
    if (!name || !to) continue
    const inner = Object.fromEntries(entries.map(([key, value]) => [key.slice(name.length + 1), value]))
    const read = filterOfTexts(registry, registry.entityNamed(to), inner, dots + 1)
    if (Object.keys(read).length > 0) filter[name] ??= read
  }
  return filter
}

function joined(filter: Where, other: Where): Where {
  const twice = (name: string): unknown => {
    const [one, another] = [filter[name], other[name]]
    if (isObject(one) && isObject(another)) return joined(one, another)
    throw badParameter(name, 'This condition is both a parameter and in "filter". Give it once')
  }
  const common = Object.keys(other).filter((name) => Object.hasOwn(filter, name))
  return { ...filter, ...other, ...Object.fromEntries(common.map((name) => [name, twice(name)])) }
}

/** What no transport serves must not be asked about through another entity. */
function refuseUnserved(registry: Registry, entity: Entity, filter: unknown): void {
  for (const [name, value] of Object.entries(isObject(filter) ? filter : {})) {
    const term = termOf(entity, name, 'client')
    if (term?.kind === 'or' && isList(value)) for (const each of value) refuseUnserved(registry, entity, each)
    if (term?.kind !== 'relation') continue
    if (!registry.served.has(term.to))
      throw badParameter(name, 'These records are not served', 'unknown_field')
    refuseUnserved(registry, registry.entityNamed(term.to), value)
  }
}

export function filterOf(registry: Registry, entity: Entity, texts: Where, json: unknown): Where | undefined {
  let filter: Where = Object.keys(texts).length > 0 ? filterOfTexts(registry, entity, texts) : texts
  if (json !== undefined) {
    const given = typeof json === 'string' ? parseJson(json).unwrapOr(undefined) : undefined
    if (!isObject(given)) throw badParameter('filter', 'Give one JSON object, as in {"or":[{"a":1},{"b":2}]}')
    filter = joined(filter, given)
  }
  refuseUnserved(registry, entity, filter)
  return Object.keys(filter).length > 0 ? filter : undefined
}
