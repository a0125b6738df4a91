import { ok, type ResultAsync } from 'neverthrow'
import type { Entity } from '../../core/definition/entity.js'
import { cleaned } from '../../core/definition/values.js'
import type { AppError } from '../../core/errors/define-error.js'
import { attempt, Fault, orThrow, type Outcome } from '../../core/errors/results.js'
import { tooManyExamined } from '../../core/lists/budget.js'
import { itemShape, passesAny, type Tests } from '../../core/lists/conditions.js'
import { Tally, type ValueCount } from '../../core/lists/tally.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { EntityService } from './entity-service.js'
import { budgetOf, readListQuery } from './list-query.js'
import { type ListQuery, MAX_PAGE_SIZE, type Overrides, type Service } from './service.js'

/** The query as an override gets it: checked, with its page size, and with values as the fields would store them. */
async function forOverride(entity: Entity, query: ListQuery = {}): Promise<ListQuery> {
  const { filter, limit } = await readListQuery(entity, query)
  const clean = { ...filter }
  for (const [field, shape] of Object.entries(entity.model.fields))
    if (field in filter) clean[field] = await cleaned(itemShape(shape), filter[field])
  return { ...query, filter: clean, after: query.after, limit }
}

/** An overridden list may leave records out, and a total must not tell of those. */
async function tallyOfList(
  entity: Entity,
  list: Service['list'],
  ctx: Ctx,
  query: ListQuery | undefined,
  by?: string,
): Promise<ValueCount[]> {
  const { filter, search } = await forOverride(entity, query)
  const budget = budgetOf(ctx)
  const tally = new Tally(entity, by)
  for (let after: string | undefined; ;) {
    const { items, next } = orThrow(await list(ctx, { filter, search, after, limit: MAX_PAGE_SIZE }))
    for (const record of items) tally.add(by && record[by])
    // A page counts even if it is empty, or a list that never ends would never be stopped.
    budget.left -= next ? MAX_PAGE_SIZE : items.length
    if (budget.left < 0) throw new Fault(tooManyExamined())
    if (!next) return tally.counts
    after = next
  }
}

export type Reads = Pick<Service, 'get' | 'getBy' | 'list' | 'count' | 'countBy'>

export function withReadOverrides(
  generated: EntityService,
  { get, getBy, list, count, countBy }: Overrides<Reads>,
): Reads {
  const { checks, entity } = generated
  const checked = <T>(ctx: Ctx, run: (readable: readonly Tests[]) => Outcome<T>): ResultAsync<T, AppError> =>
    attempt(() => run(checks.readable(ctx)))
  const reads: Reads = {
    get: generated.get,
    getBy: generated.getBy,
    list: generated.list,
    count: generated.count,
    countBy: generated.countBy,
  }
  if (get) {
    reads.get = (ctx, id) =>
      checked(ctx, async (readable) =>
        (await get(ctx, id)).map((record) => checks.visible(readable, id, record)),
      )
    reads.getBy = (ctx, values) => generated.getBy(ctx, values).andThen(({ id }) => reads.get(ctx, id))
  }
  if (getBy) {
    reads.getBy = (ctx, values) =>
      checked(ctx, async (readable) =>
        (await getBy(ctx, await checks.uniqueValues(values))).map((record) =>
          checks.visible(readable, '', record),
        ),
      )
  }
  if (list) {
    reads.list = (ctx, query) =>
      checked(ctx, async (readable) =>
        (await list(ctx, await forOverride(entity, query))).map(({ items, next }) => ({
          items: items.filter((record) => passesAny(entity, record, readable)),
          next,
        })),
      )
    reads.count = (ctx, query) =>
      checked(ctx, async () => ok((await tallyOfList(entity, reads.list, ctx, query))[0]?.count ?? 0))
    reads.countBy = (ctx, field, query) =>
      checked(ctx, async () => ok(await tallyOfList(entity, reads.list, ctx, query, checks.countable(field))))
  }
  if (count)
    reads.count = (ctx, query) => checked(ctx, async () => count(ctx, await forOverride(entity, query)))
  if (countBy)
    reads.countBy = (ctx, field, query) =>
      checked(ctx, async () => countBy(ctx, checks.countable(field), await forOverride(entity, query)))
  return reads
}
