// What a list's URL can hold, and the query that the API gets for it.
import type { EntityView, Field } from '../../../routes/console/contract.js'
import { takes } from '../api/records.js'
import { entityNamed } from '../api/session.js'
import { labelOf } from '../parts/words.js'
import { isDate, isNumber } from '../typing/drafts.js'

/** The console's own parameters. No field's name starts with a minus. */
export const OWN_PARAMETERS = { any: '-any', chart: '-chart', figure: '-figure' }

export interface Condition {
  /** The parameter's. */
  name: string
  label: string
  field: Field
}

const on = (field: Field, ending = '', words = ''): Condition => ({
  field,
  name: field.name + ending,
  label: labelOf(field) + words,
})

export const equalitiesOf = ({ filters }: EntityView): Condition[] => filters.map((field) => on(field))

export const rangesOf = ({ sorts, ranges }: EntityView): Condition[][] =>
  sorts
    .filter((field) => (isNumber(field) || isDate(field)) && ranges.includes(field.name))
    .map((field) => [on(field, '_gte', ' from'), on(field, '_lte', ' up to')])

function ownFurther(entity: EntityView): Condition[] {
  const texts = entity.shown.filter(({ name }) => entity.contains.includes(name))
  return [
    ...entity.filters.map((field) => on(field, '_ne', ' is not')),
    ...texts.map(({ name, title }) =>
      on({ kind: 'string', name, title, nullable: false, optional: true }, '_contains', ' contains'),
    ),
  ].filter(({ name }) => takes(entity, name))
}

/** Those that a person adds when they need them: negations, text, and conditions on a record referred to. */
export const furtherOf = (entity: EntityView): Condition[] => [
  ...ownFurther(entity),
  ...Object.entries(entity.relations).flatMap(([relation, name]) => {
    const reference = entity.filters.find((field) => field.name === name)
    const target = reference?.kind === 'reference' && entityNamed(reference.to)
    const theirs = target ? [...equalitiesOf(target), ...rangesOf(target).flat(), ...ownFurther(target)] : []
    return theirs.map((each) => ({
      ...each,
      name: `${relation}.${each.name}`,
      label: `${reference ? labelOf(reference) : ''}: ${each.label}`,
    }))
  }),
]

function inJson(field: Field, text: string): unknown {
  if (text === 'null' && field.nullable) return null
  if (field.kind === 'boolean') return text === 'true'
  return (field.kind === 'integer' || field.kind === 'float') && Number.isFinite(Number(text))
    ? Number(text)
    : text
}

/** With "any", each condition is an alternative, but the two ends of a range are one. */
export function queryForApi(entity: EntityView, inUrl: URLSearchParams): URLSearchParams {
  const query = new URLSearchParams(inUrl)
  for (const name of Object.values(OWN_PARAMETERS)) query.delete(name)
  if (!inUrl.has(OWN_PARAMETERS.any)) return query
  const alternatives = new Map<string, Record<string, unknown>>()
  for (const { name, field } of [...equalitiesOf(entity), ...rangesOf(entity).flat(), ...furtherOf(entity)]) {
    const [text, key] = [query.get(name), name.replace(/_[gl]te$/, '_range')]
    if (!text || query.getAll(name).length > 1) continue
    query.delete(name)
    alternatives.set(key, {
      ...alternatives.get(key),
      [name.slice(name.indexOf('.') + 1)]: inJson(field, text),
    })
  }
  const or = Array.from(alternatives, ([key, filter]) =>
    key.includes('.') ? { [key.slice(0, key.indexOf('.'))]: filter } : filter,
  )
  if (or.length > 0) query.append('filter', JSON.stringify({ or }))
  return query
}

/** Without paging and order. */
export function conditionsIn(entity: EntityView, query: URLSearchParams): URLSearchParams {
  const conditions = new URLSearchParams(query)
  for (const name of ['after', 'sort', 'limit', 'offset']) if (takes(entity, name)) conditions.delete(name)
  for (const name of Object.values(OWN_PARAMETERS)) conditions.delete(name)
  return conditions
}
