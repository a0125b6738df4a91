import { err, ok, type ResultAsync } from 'neverthrow'
import type { Row } from '../../core/definition/entity.js'
import {
  type ListQuery,
  MAX_PAGE_SIZE,
  type Overrides,
  type Page,
  type Service,
} from '../../core/definition/service.js'
import { invalid, unknownOptions } from '../../core/definition/validation.js'
import { cleaned } from '../../core/definition/values.js'
import type { AppError } from '../../core/errors/define-error.js'
import { attempt, Fault, orThrow, type Outcome } from '../../core/errors/results.js'
import { isRecord } from '../../core/helpers/objects.js'
import { tooManyExamined } from '../../core/lists/budget.js'
import { itemShape, type Tests } from '../../core/lists/conditions.js'
import { Figures, type Stats, type WantedFigures } from '../../core/lists/figures.js'
import { cursorsOf, sortAsText, sortInCursor } from '../../core/lists/order.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { EntityService } from './entity-service.js'
import { budgetOf, readListQuery } from './list-query.js'
import { countable, noteWrappers, readable, sieveFor, uniqueValues, visible } from './reading.js'
import { readStatsQuery } from './stats.js'

type WrappedQuery = Omit<ListQuery, 'sort'> & { sort?: string }

/** The query as an override gets it: checked, with its page size, and with values as the fields would store them. */
async function forOverride(
  { app, entity }: EntityService,
  ctx: Ctx,
  query: ListQuery = {},
): Promise<WrappedQuery> {
  if (!isRecord(query)) await readListQuery(app, ctx, entity, query)
  // The override may give a list an order of its own, whose cursors then come without a sort.
  const sort = query.sort ?? sortInCursor(query.after)
  const {
    filter,
    slice: { limit },
  } = await readListQuery(app, ctx, entity, sort === undefined ? query : { ...query, sort })
  const clean = { ...filter }
  for (const [field, shape] of Object.entries(entity.model.fields))
    if (field in filter) clean[field] = await cleaned(itemShape(shape), filter[field])
  const { sort: given, ...others } = query
  return {
    ...others,
    ...(given?.length && { sort: sortAsText(given) }),
    filter: clean,
    after: query.after,
    limit,
  }
}

type ListOverride = NonNullable<Overrides<Service>['list']>

/** An override that never looks at an option would answer as if it had not been given. */
async function callList(list: ListOverride, ctx: Ctx, query: WrappedQuery): Promise<Page<Row>> {
  const unread = new Set<string | symbol>(
    (['sort', 'search', 'offset'] as const).filter((option) => query[option]),
  )
  const watched = new Proxy(query, {
    get(target, option): unknown {
      unread.delete(option)
      return Reflect.get(target, option)
    },
  })
  const page = orThrow(await list(ctx, watched))
  if (unread.size === 0) return page
  const message = 'This list has an operation of its own, which does not take this option'
  throw new Fault(
    invalid([...unread].map((option) => ({ path: [String(option)], code: 'unknown_option', message }))),
  )
}

/** A cursor holds its record's id and sorted value, so it must be that of a record which the caller gets. */
async function visiblePage(
  { app, entity }: EntityService,
  list: ListOverride,
  ctx: Ctx,
  first: WrappedQuery,
  conditions: readonly Tests[],
): Promise<Page<Row>> {
  const budget = budgetOf(ctx)
  for (let query = first; budget.left >= 0; budget.left -= MAX_PAGE_SIZE) {
    const { items: all, next } = await callList(list, ctx, query)
    const items = (await sieveFor(app, ctx).passing(entity, all, conditions)).slice(
      0,
      query === first ? undefined : first.limit,
    )
    const last = items.at(-1)
    const hasMore =
      next !== undefined || (query !== first && items.length === first.limit && all.at(-1) !== last)
    if (!hasMore) return { items, next: undefined }
    const cursorOf = cursorsOf(entity, query, next)
    if (last)
      return {
        items,
        next: query === first && items.some((record) => cursorOf(record) === next) ? next : cursorOf(last),
      }
    query = { ...first, after: next, offset: undefined, limit: MAX_PAGE_SIZE }
  }
  throw new Fault(tooManyExamined())
}

/** Every page of a list, within the caller's budget. */
async function* pagesOf(list: Service['list'], ctx: Ctx, query: ListQuery): AsyncGenerator<Row[]> {
  const budget = budgetOf(ctx)
  for (let after: string | undefined; ;) {
    const { items, next } = orThrow(await list(ctx, { ...query, after, limit: MAX_PAGE_SIZE }))
    yield items
    // A page counts even if it is empty, or a list that never ends would never be stopped.
    budget.left -= next ? MAX_PAGE_SIZE : items.length
    if (budget.left < 0) throw new Fault(tooManyExamined())
    if (!next) return
    after = next
  }
}

/** An overridden list may leave records out, and a total must not tell of those. */
async function statsOfList(
  generated: EntityService,
  list: Service['list'],
  ctx: Ctx,
  query: ListQuery | undefined,
  wanted: WantedFigures,
): Promise<Stats[]> {
  const { filter, search } = await forOverride(generated, ctx, query)
  const figures = new Figures(generated.entity, wanted)
  for await (const items of pagesOf(list, ctx, { filter, ...(search !== undefined && { search }) }))
    for (const record of items) figures.add(record)
  return figures.stats
}

function listAll(list: Service['list'], ctx: Ctx, query: ListQuery = {}): ResultAsync<Row[], AppError> {
  return attempt(async () => {
    const faults = unknownOptions(query, ['filter', 'search', 'sort'])
    if (faults.length > 0) return err(invalid(faults))
    const records: Row[] = []
    for await (const items of pagesOf(list, ctx, query)) records.push(...items)
    return ok(records)
  })
}

export type Reads = Pick<Service, 'get' | 'getBy' | 'list' | 'listAll' | 'count' | 'countBy' | 'stats'>

export function withReadOverrides(
  generated: EntityService,
  { get, getBy, list, count, countBy, stats }: Overrides<Reads>,
): Reads {
  const { app, entity } = generated
  const checked = <T>(
    ctx: Ctx,
    run: (conditions: readonly Tests[]) => Outcome<T>,
  ): ResultAsync<T, AppError> => attempt(async () => run(await readable(app, ctx, entity)))
  const reads: Reads = {
    get: generated.get,
    getBy: generated.getBy,
    list: generated.list,
    listAll: (ctx, query) => listAll(reads.list, ctx, query),
    count: generated.count,
    countBy: generated.countBy,
    stats: generated.stats,
  }
  if (get ?? list) noteWrappers(entity, [...(get ? ['get'] : []), ...(list ? ['list'] : [])])
  if (get) {
    reads.get = (ctx, id) =>
      checked(ctx, async (conditions) =>
        ok(await visible(app, ctx, entity, conditions, id, orThrow(await get(ctx, id)))),
      )
    reads.getBy = (ctx, values) => generated.getBy(ctx, values).andThen(({ id }) => reads.get(ctx, id))
  }
  if (getBy) {
    reads.getBy = (ctx, values) =>
      checked(ctx, async (conditions) =>
        ok(
          await visible(
            app,
            ctx,
            entity,
            conditions,
            '',
            orThrow(await getBy(ctx, await uniqueValues(ctx, entity, values))),
          ),
        ),
      )
  }
  if (list) {
    reads.list = (ctx, query) =>
      checked(ctx, async (conditions) =>
        ok(await visiblePage(generated, list, ctx, await forOverride(generated, ctx, query), conditions)),
      )
    reads.count = (ctx, query) =>
      checked(ctx, async () =>
        ok((await statsOfList(generated, reads.list, ctx, query, { figures: {} }))[0]?.count ?? 0),
      )
    reads.countBy = (ctx, field, query) =>
      checked(ctx, async () =>
        ok(
          await statsOfList(generated, reads.list, ctx, query, {
            by: { field: countable(entity, field) },
            figures: {},
          }),
        ),
      )
    reads.stats = (ctx, query) =>
      checked(ctx, async () => {
        const { wanted, conditions, issues } = readStatsQuery(entity, query)
        return issues.length > 0
          ? err(invalid(issues))
          : ok(await statsOfList(generated, reads.list, ctx, conditions, wanted))
      })
  }
  if (count)
    reads.count = (ctx, query) =>
      checked(ctx, async () => count(ctx, await forOverride(generated, ctx, query)))
  if (countBy)
    reads.countBy = (ctx, field, query) =>
      checked(ctx, async () =>
        countBy(ctx, countable(entity, field), await forOverride(generated, ctx, query)),
      )
  if (stats)
    reads.stats = (ctx, query) =>
      checked(ctx, async () => {
        const { conditions, issues } = readStatsQuery(entity, query)
        const { filter } = await readListQuery(app, ctx, entity, conditions, issues)
        return stats(ctx, { ...query, filter })
      })
  return reads
}
