import { z } from 'zod'
import type { Entity, EntityModel, Fields } from '../../src/core/definition/entity.js'
import { shapeOf } from '../../src/core/definition/read-schema.js'
import {
  DEFAULT_PAGE_SIZE,
  type ListQuery,
  MAX_OFFSET,
  MAX_PAGE_SIZE,
  type StatsQuery,
} from '../../src/core/definition/service.js'
import { fieldsOf, type Shape } from '../../src/core/definition/shape.js'
import { shapeOfField } from '../../src/core/definition/values.js'
import { isObject, mapValues, own, pickBy } from '../../src/core/helpers/objects.js'
import { type Figure, FIGURES } from '../../src/core/kinds/kind.js'
import { fieldKindOf } from '../../src/core/kinds/kinds.js'
import { groupingsOf, summableSorts } from '../../src/core/lists/figures.js'
import { OPERATORS } from '../../src/core/lists/operators.js'
import type { Registry } from '../../src/services/entities/registry.js'
import { fromListQuery } from '../parameters.js'
import { badParameter, filterOf } from './filter-parameters.js'

const AFTER = 'The id of the last record seen.'

function pagingOf({ sorts }: EntityModel): Fields {
  return {
    limit: z
      .int()
      .min(1)
      .max(MAX_PAGE_SIZE)
      .default(DEFAULT_PAGE_SIZE)
      .describe('The most records in a page.'),
    after: z
      .string()
      .optional()
      .describe(sorts.length > 0 ? `${AFTER} With a sort, the cursor in the Link header.` : AFTER),
    offset: z.int().min(0).max(MAX_OFFSET).optional().describe('How many records to skip.'),
    ...(sorts.length > 0 && {
      sort: z
        .union([
          z.enum(sorts.flatMap((field) => [field, `-${field}`])),
          z.string().regex(/^-?\w+(,-?\w+){1,2}$/),
        ])
        .optional()
        .describe(
          'A minus means descending. Up to three, with commas between them. Newest first by default.',
        ),
    }),
    count: z.boolean().optional().describe('Adds the total, in X-Total-Count.'),
  }
}

function figuresOf(entity: Entity): Fields {
  const [groupings, summable] = [[...groupingsOf(entity).keys()], summableSorts(entity)]
  const fields = (figure: Figure): z.ZodType =>
    z.array(z.enum(summable)).optional().describe(`The fields whose ${figure} is wanted.`)
  return {
    ...(groupings.length > 0 && {
      by: z.enum(groupings).optional().describe('Gives an item for each of its values.'),
    }),
    ...(groupings.some((name) => name.includes(':')) && {
      timeZone: z
        .string()
        .optional()
        .describe('In which a day begins, such as Europe/Berlin. UTC by default.'),
    }),
    ...(summable.length > 0 && Object.fromEntries(FIGURES.map((figure) => [figure, fields(figure)]))),
  }
}

export const INCLUDE = z
  .string()
  .optional()
  .describe('Related records to add, under their GraphQL names, as in customer,lines.track.')

const FILTER = z
  .string()
  .optional()
  .describe(
    'A whole filter as JSON, which can have "or". A reference\'s filter can also be a parameter, as in customer.country.',
  )

// Some are taken also where the entity has no such thing, so that the service says so.
const OPTIONS = {
  list: ['limit', 'after', 'offset', 'sort', 'count', 'search', 'filter', 'include'],
  export: ['sort', 'search', 'filter'],
  counts: ['search', 'filter'],
  stats: ['search', 'filter', 'by', 'timeZone', ...FIGURES],
}

/** Repeated, or with commas between them. */
export const namesIn = (given: unknown): string[] =>
  [given ?? []]
    .flat()
    .flatMap((each) => (typeof each === 'string' ? each.split(',') : []))
    .map((name) => name.trim())
    .filter(Boolean)

/** The query string of an entity's list, its counts, its stats or its export. A filter keeps its name, so it can hide one of ours. */
export class ListParameters {
  readonly shape: Shape
  /** Of the conditions, for OpenAPI. */
  readonly meanings: Record<string, string>
  readonly #own: string[]

  constructor(
    private readonly registry: Registry,
    private readonly entity: Entity,
    of: keyof typeof OPTIONS,
    /** The route's own, which it checks itself. */
    private readonly further: Fields = {},
  ) {
    const { name, model } = entity.model.forAdmins ?? entity
    const conditions = mapValues(fieldsOf(model.filter), ({ schema }) => schema)
    this.meanings = mapValues(model.conditions, ({ field, op }) => {
      const [ofOne, ofList = ofOne] = OPERATORS[op].meaning
      return `Only records whose ${field} ${model.stored[field]?.kind === 'list' ? ofList : ofOne}.`
    })
    const search = model.search.length > 0 && {
      search: z
        .string()
        .optional()
        .describe(`Words that must all occur in ${model.search.join(' or ')}.`),
    }
    const by = of === 'counts' && {
      by: z.enum(model.filters).describe('The field whose values are counted.'),
    }
    const first = {
      ...pickBy(pagingOf(model), (_, each) => OPTIONS[of].includes(each)),
      ...further,
      ...(of === 'stats' && figuresOf(entity)),
      ...search,
    }
    const last = { filter: FILTER, ...(of === 'list' && { include: INCLUDE }) }
    this.shape = shapeOf(
      z.object({ ...first, ...conditions, ...by, ...pickBy(last, (_, each) => !own(conditions, each)) }),
      name,
      'input',
    )
    this.#own = [
      ...[...OPTIONS[of], ...Object.keys(further)].filter((each) => !Object.hasOwn(conditions, each)),
      ...(by ? ['by'] : []),
    ]
  }

  /** The service checks the values, but for `count`. */
  read(parameters: unknown): {
    query: ListQuery & StatsQuery
    count: boolean
    include: string[]
    further: Record<string, unknown>
  } {
    const given = isObject(parameters) ? parameters : {}
    const options = fromListQuery(
      this.shape,
      pickBy(given, (_, name) => this.#own.includes(name)),
    )
    const {
      count = false,
      include,
      filter: json,
      ...query
    } = pickBy(options, (_, name) => !own(this.further, name))
    if (typeof count !== 'boolean') throw badParameter('count', 'This is true or false', 'invalid_type')
    for (const figure of FIGURES) if (figure in query) query[figure] = namesIn(query[figure])
    const filter = filterOf(
      this.registry,
      this.entity,
      pickBy(given, (_, name) => !this.#own.includes(name)),
      json,
    )
    if (filter) query.filter = filter
    return {
      query,
      count,
      include: namesIn(include),
      further: pickBy(options, (_, name) => name in this.further),
    }
  }
}

export function nextLink(url: string, path: string, after: string, hasOffset: boolean): string {
  const start = url.indexOf('?')
  const query = new URLSearchParams(start < 0 ? '' : url.slice(start))
  query.set('after', after)
  // The cursor lies beyond the records that were skipped.
  if (hasOffset) query.delete('offset')
  return `<${path}?${query.toString()}>; rel="next"`
}

export const countsShape = ({ name }: Entity): Shape =>
  shapeOf(z.array(z.object({ value: z.json(), count: z.int() })), name, 'output')

export function statsShape(entity: Entity): Shape {
  const typeOf = (field: string): z.ZodType => {
    const shape = shapeOfField(entity, field)
    return (
      shape.kind === 'integer' ? z.number() : (fieldKindOf(shape)?.conditionType(shape) ?? z.never())
    ).nullish()
  }
  const figures = z
    .object(Object.fromEntries(summableSorts(entity).map((field) => [field, typeOf(field)])))
    .optional()
  const item = z.object({
    value: z.json(),
    count: z.int(),
    ...Object.fromEntries(FIGURES.map((figure) => [figure, figures])),
  })
  return shapeOf(z.array(item), entity.name, 'output')
}
