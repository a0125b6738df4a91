import type { Where } from '../../core/definition/access.js'
import type { Entity } from '../../core/definition/entity.js'
import { MAX_ISSUES } from '../../core/definition/prepare-input.js'
import {
  DEFAULT_PAGE_SIZE,
  type ListQuery,
  MAX_OFFSET,
  MAX_PAGE_SIZE,
} from '../../core/definition/service.js'
import { invalid, onlyGiven, unknownOptions, validateFields } from '../../core/definition/validation.js'
import { cleaned, shapeOfField } from '../../core/definition/values.js'
import type { Issue } from '../../core/errors/errors.js'
import { Fault, orThrow } from '../../core/errors/results.js'
import { isObject, own, pickBy } from '../../core/helpers/objects.js'
import { type Budget, MAX_EXAMINED } from '../../core/lists/budget.js'
import { itemShape, type Test, type Tests, toTest } from '../../core/lists/conditions.js'
import { fromCursor, readOrder } from '../../core/lists/order.js'
import { type Word, wordsOfSearch } from '../../core/lists/words.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { Slice, Store } from '../../db/store/store.js'

const MAX_SEARCH_LENGTH = 200
const MAX_SEARCH_WORDS = 20

const OPTIONS = ['limit', 'after', 'offset', 'sort', 'search', 'filter']

/** A query that has passed its checks. */
export interface ValidQuery {
  slice: Slice
  /** The conditions by name, as they were sent. */
  filter: Where
  words?: Word[]
}

export function notAFilter(entity: Entity): string {
  const { name, model } = entity
  return `This is not a filter of ${name}. ${model.filters.length > 0 ? `The filters are ${model.filters.join(', ')}` : 'It has none'}`
}

function unknownCondition(entity: Entity, name: string): Issue {
  const { sorts } = entity.model
  const ranges = sorts.length > 0 ? `, and _gt, _gte, _lt or _lte after ${sorts.join(', ')}` : ''
  return {
    path: [name.slice(0, 100)],
    code: 'unknown_field',
    message: `${notAFilter(entity)}. It also takes _in after a filter or id${ranges}`,
  }
}

const isWithin = (value: number, min: number, max: number): boolean =>
  Number.isInteger(value) && value >= min && value <= max

function readSlice(
  { name, model }: Entity,
  query: ListQuery,
  report: (option: string, code: string, message: string) => void,
): Slice {
  const { limit = DEFAULT_PAGE_SIZE, offset = 0, sort, after } = query
  if (!isWithin(limit, 1, MAX_PAGE_SIZE))
    report('limit', 'out_of_range', `A page holds 1 to ${MAX_PAGE_SIZE} records`)
  if (!isWithin(offset, 0, MAX_OFFSET))
    report('offset', 'out_of_range', `Skip 0 to ${MAX_OFFSET} records. To go further, use "after"`)
  const order = typeof sort === 'string' ? readOrder(sort) : undefined
  if (sort !== undefined && !(order && model.sorts.includes(order.field))) {
    const allowed = `Sort by one of ${model.sorts.join(', ')}, with a minus before it for descending`
    report(
      'sort',
      'invalid_sort',
      model.sorts.length > 0 ? allowed : `${name} has no sorts, and runs newest first`,
    )
  }
  const key = after ? fromCursor(order, after) : undefined
  if (after && key === undefined)
    report(
      'after',
      'invalid_cursor',
      order
        ? 'This is not a cursor of this order. Take it from a page with the same sort'
        : 'This is not an id',
    )
  return { order, after: key, offset, limit }
}

function readWords(
  { name, model }: Entity,
  search: unknown,
  report: (message: string) => void,
): Word[] | undefined {
  if (search === undefined || (typeof search === 'string' && search.trim() === '')) return undefined
  const words =
    typeof search === 'string' && search.length <= MAX_SEARCH_LENGTH ? wordsOfSearch(search) : undefined
  if (model.search.length === 0) report(`${name} has no search`)
  else if (!words || words.length > MAX_SEARCH_WORDS)
    report(`A search is text of at most ${MAX_SEARCH_LENGTH} characters and ${MAX_SEARCH_WORDS} words`)
  return words
}

/** Throws VALIDATION_FAILED with every fault. */
export async function readListQuery(ctx: Ctx, entity: Entity, query: ListQuery = {}): Promise<ValidQuery> {
  const issues = unknownOptions(query, OPTIONS)
  if (!isObject(query)) throw new Fault(invalid(issues))
  const report = (option: string, code: string, message: string): unknown =>
    issues.push({ path: [option], code, message })
  const slice = readSlice(entity, query, report)
  const words = readWords(entity, query.search, (message) => report('search', 'invalid_search', message))
  const { filter } = query
  if (filter === undefined && issues.length > 0) throw new Fault(invalid(issues))
  if (filter === undefined) return { slice, words, filter: {} }

  const isKnown = (value: unknown, name: string): boolean =>
    value === undefined || Object.hasOwn(entity.model.conditions, name)
  const unknown = isObject(filter) ? Object.keys(filter).filter((name) => !isKnown(filter[name], name)) : []
  issues.push(...unknown.slice(0, MAX_ISSUES).map((name) => unknownCondition(entity, name)))
  const valid = await validateFields(
    ctx.isSystem ? entity.model.systemFilter : entity.model.filter,
    isObject(filter) ? pickBy(filter, isKnown) : filter,
    { knownIssues: issues },
  )
  return { slice, words, filter: onlyGiven(filter, orThrow(valid)) }
}

/** Every way in which these values may be stored: as sent, as cleaned today, and as cleaned before. */
export async function spelledOut(
  store: Store,
  entity: Entity,
  field: string,
  values: readonly unknown[],
): Promise<readonly unknown[]> {
  const shape = itemShape(shapeOfField(entity, field))
  if (!shape.cleaners?.length) return values
  const spell = async (sent: unknown): Promise<unknown[]> => {
    const clean = await cleaned(shape, sent)
    return [sent, clean, ...(await store.spellings(entity, field, clean))]
  }
  return [...new Set((await Promise.all(values.map(spell))).flat())]
}

export async function testsOfQuery(
  store: Store,
  entity: Entity,
  { filter, words }: Pick<ValidQuery, 'filter' | 'words'>,
): Promise<Tests> {
  const tests: Test[] = []
  for (const [name, value] of Object.entries(filter)) {
    const test = toTest(entity, own(entity.model.conditions, name) ?? { field: name, op: 'is' }, value)
    if (!test)
      throw new TypeError(`The condition "${name}" passed its validation with a value that it cannot take`)
    tests.push(
      test.op === 'oneOf'
        ? { ...test, values: await spelledOut(store, entity, test.field, test.values) }
        : test,
    )
  }
  // A search for signs alone finds nothing, since none of them is a word.
  if (words?.length === 0) tests.push({ op: 'oneOf', field: 'id', values: [] })
  return [...tests, ...(words ?? []).map((word): Test => ({ op: 'word', word }))]
}

/** One budget for a whole request. The server's own work, which may be a long job, gets one for each call. */
export const budgetOf = ({ isSystem, identity }: Ctx): Budget =>
  isSystem ? { left: MAX_EXAMINED } : (identity.budget ??= { left: MAX_EXAMINED })
