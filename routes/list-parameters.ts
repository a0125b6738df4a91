import { z } from 'zod'
import type { Entity, EntityModel, Fields } from '../src/core/definition/entity.js'
import { shapeOf } from '../src/core/definition/read-schema.js'
import {
  DEFAULT_PAGE_SIZE,
  type ListQuery,
  MAX_OFFSET,
  MAX_PAGE_SIZE,
} from '../src/core/definition/service.js'
import { fieldsOf, type Shape } from '../src/core/definition/shape.js'
import { invalid } from '../src/core/definition/validation.js'
import { Fault } from '../src/core/errors/results.js'
import { isList, isObject, mapValues, own, pickBy } from '../src/core/helpers/objects.js'
import { fromListQuery } from './parameters.js'

const AFTER = 'The id of the last record seen.'

function pagingOf({ sorts }: EntityModel): Fields {
  return {
    limit: z.int().min(1).max(MAX_PAGE_SIZE).default(DEFAULT_PAGE_SIZE),
    after: z
      .string()
      .optional()
      .describe(sorts.length > 0 ? `${AFTER} With a sort, the cursor in the Link header.` : AFTER),
    offset: z.int().min(0).max(MAX_OFFSET).optional().describe('How many records to skip.'),
    ...(sorts.length > 0 && {
      sort: z
        .enum(sorts.flatMap((field) => [field, `-${field}`]))
        .optional()
        .describe('A minus means descending. Newest first by default.'),
    }),
    count: z.boolean().optional().describe('Adds the total, in X-Total-Count.'),
  }
}

/** The query string of an entity's list, or of its counts. A filter keeps its name, so it can hide one of ours. */
export class ListParameters {
  readonly shape: Shape
  readonly #own: string[]

  constructor(
    private readonly entity: Entity,
    of: 'list' | 'counts',
  ) {
    const { name, model } = entity
    const conditions = mapValues(fieldsOf(model.filter), ({ schema }) => schema)
    const search = model.search.length > 0 && {
      search: z
        .string()
        .optional()
        .describe(`Words that must all occur in ${model.search.join(' or ')}.`),
    }
    const by = of === 'counts' && { by: z.enum(model.filters) }
    this.shape = shapeOf(
      z.object({ ...(of === 'list' && pagingOf(model)), ...search, ...conditions, ...by }),
      name,
      'input',
    )
    // `sort` and `search` are taken also where there is none, so that the service says so.
    const names = of === 'list' ? ['limit', 'after', 'offset', 'sort', 'count', 'search'] : ['search']
    this.#own = [...names.filter((each) => !Object.hasOwn(conditions, each)), ...(by ? ['by'] : [])]
  }

  /** The service checks the values, but for `count`. */
  read(parameters: unknown): { query: ListQuery; count: boolean; by: string } {
    const values = fromListQuery(this.shape, this.#withRepeatsAsLists(parameters))
    const { count = false, by, ...query } = pickBy(values, (_, name) => this.#own.includes(name))
    if (typeof count !== 'boolean')
      throw new Fault(invalid([{ path: ['count'], code: 'invalid_type', message: 'This is true or false' }]))
    const filter = pickBy(values, (_, name) => !this.#own.includes(name))
    if (Object.keys(filter).length > 0) query.filter = filter
    return { query, count, by: String(by) }
  }

  /** A repeated `state` means `state_in`. */
  #withRepeatsAsLists(parameters: unknown): unknown {
    if (!isObject(parameters) || !Object.values(parameters).some(isList)) return parameters
    const { conditions } = this.entity.model
    const repeats = (name: string): boolean =>
      isList(parameters[name]) &&
      own(conditions, `${name}_in`)?.op === 'in' &&
      !Object.hasOwn(parameters, `${name}_in`)
    return Object.fromEntries(
      Object.entries(parameters).map(([name, value]) => [repeats(name) ? `${name}_in` : name, value]),
    )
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
