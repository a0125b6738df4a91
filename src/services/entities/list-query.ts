import type { Where } from '../../core/definition/access.js'
import type { Entity } from '../../core/definition/entity.js'
import type { Rules } from '../../core/definition/read-rule.js'
import {
  DEFAULT_PAGE_SIZE,
  type ListQuery,
  MAX_OFFSET,
  MAX_PAGE_SIZE,
} from '../../core/definition/service.js'
import { invalid, unknownOptions } from '../../core/definition/validation.js'
import { Fault } from '../../core/errors/results.js'
import { isList, isObject, isRecord } from '../../core/helpers/objects.js'
import { type Budget, MAX_EXAMINED } from '../../core/lists/budget.js'
import { fromCursor, MAX_SORTS, type Order, readOrder, sortsOf } from '../../core/lists/order.js'
import { readingsOf, type Word } from '../../core/lists/words.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { Slice } from '../../db/store/store.js'
import { readFilter } from './read-filter.js'

const MAX_SEARCH_LENGTH = 200
const MAX_SEARCH_WORDS = 20

const OPTIONS = ['limit', 'after', 'offset', 'sort', 'search', 'filter']

/** A query that has passed its checks. */
export interface ValidQuery {
  slice: Slice
  /** The conditions by name, as they were sent. */
  filter: Where
  /** The ways to read the search. */
  readings?: Word[][]
}

const isWithin = (value: number, min: number, max: number): boolean =>
  Number.isInteger(value) && value >= min && value <= max

/** It is cut short, as a client may send any number. */
const orderIn = ({ sort }: ListQuery): Order | undefined =>
  typeof sort === 'string' || isList(sort)
    ? readOrder((isList(sort) ? sort : sort.split(',')).slice(0, MAX_SORTS + 1).map(String))
    : undefined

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
  const order = orderIn(query)
  const fields = sortsOf(order).map(({ field }) => field)
  const isSort = isList(sort) || order !== undefined
  const areKnown = fields.every((field) => model.sorts.includes(field))
  if (fields.length > MAX_SORTS || new Set(fields).size < fields.length)
    report('sort', 'invalid_sort', `Sort by at most ${MAX_SORTS} fields, and by each once`)
  else if (sort !== undefined && !(isSort && areKnown)) {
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
): Word[][] | undefined {
  if (search === undefined || (typeof search === 'string' && search.trim() === '')) return undefined
  const words =
    typeof search === 'string' && search.length <= MAX_SEARCH_LENGTH ? readingsOf(search) : undefined
  if (model.search.length === 0) report(`${name} has no search`)
  else if (!words || (words[0]?.length ?? 0) > MAX_SEARCH_WORDS)
    report(`A search is text of at most ${MAX_SEARCH_LENGTH} characters and ${MAX_SEARCH_WORDS} words`)
  return words
}

/** The entity with an admin's further sorts and search, if the query is theirs and needs one. */
export function asListedBy(ctx: Ctx, entity: Entity, query?: ListQuery): Entity {
  const { forAdmins, sorts, search } = entity.model
  if (!forAdmins || !isObject(query)) return entity
  const hasOtherSort = sortsOf(orderIn(query)).some(({ field }) => !sorts.includes(field))
  if (!hasOtherSort && !query.search) return entity
  // The server's own search stays the one that the program has declared.
  const isAllowed = ctx.isSystem
    ? hasOtherSort || search.length === 0
    : ctx.user.unwrapOr(undefined)?.role === 'ADMIN'
  return isAllowed ? forAdmins : entity
}

/** Throws VALIDATION_FAILED with every fault, `issues` included. */
export async function readListQuery(
  { entityNamed }: Pick<Rules, 'entityNamed'>,
  ctx: Ctx,
  entity: Entity,
  query: ListQuery = {},
  issues = unknownOptions(query, OPTIONS),
): Promise<ValidQuery> {
  if (!isRecord(query)) throw new Fault(invalid(issues))
  const report = (option: string, code: string, message: string): unknown =>
    issues.push({ path: [option], code, message })
  const slice = readSlice(entity, query, report)
  const readings = readWords(entity, query.search, (message) => report('search', 'invalid_search', message))
  const filter =
    query.filter === undefined ? {} : await readFilter(ctx, entityNamed, entity, query.filter, issues)
  if (issues.length > 0) throw new Fault(invalid(issues))
  // As within a filter, a value that the user lacks matches no record.
  const hasGap =
    ctx.within.isRule &&
    (['filter', 'search'] as const).some((option) => option in query && query[option] === undefined)
  return { slice, readings, filter: hasGap ? { id_in: [] } : filter }
}

/** One budget for a whole request. The server's own work, which may be a long job, gets one for each call. */
export const budgetOf = ({ isSystem, identity }: Ctx): Budget =>
  isSystem ? { left: MAX_EXAMINED } : (identity.budget ??= { left: MAX_EXAMINED })
