import { ok } from 'neverthrow'
import type { Where } from '../../core/definition/access.js'
import type { Row } from '../../core/definition/entity.js'
import { MAX_VALUES } from '../../core/definition/list-conditions.js'
import { type ListQuery, MAX_PAGE_SIZE, type Page, type Service } from '../../core/definition/service.js'
import { invalid } from '../../core/definition/validation.js'
import { attempt, Fault, orThrow } from '../../core/errors/results.js'
import { isList, isObject } from '../../core/helpers/objects.js'
import { keyOf, toCursor } from '../../core/lists/order.js'
import type { Ctx } from '../../core/request/ctx.js'
import { inCalls } from '../../db/connection/call-size.js'
import { byKey } from '../../db/store/store.js'
import { readListQuery } from './list-query.js'
import type { Registry } from './registry.js'

/** The records that a list of references names, as a list of their own. Without a sort they keep that list's order. */
export function referredBy(
  registry: Registry,
  name: string,
  ids: readonly string[],
): Pick<Service, 'list' | 'count'> {
  const { entity, service } = registry.named(name)
  const distinct = [...new Set(ids)]
  /** The query's conditions, for each part of these ids that one call can take. */
  const filtersFor = (query: ListQuery, among: string[], step: number): (Where & { id_in: string[] })[] => {
    const filter = isObject(query.filter) ? query.filter : {}
    const wanted = among.filter((id) => !isList(filter.id_in) || filter.id_in.includes(id))
    return Array.from(
      inCalls(wanted, step, () => 0),
      (part) => ({ ...filter, id_in: part }),
    )
  }

  const page = async (ctx: Ctx, query: ListQuery): Promise<Page<Row>> => {
    const { order, after, offset, limit } = (await readListQuery(registry, ctx, entity, query)).slice
    const seen = order || after === undefined ? undefined : distinct.indexOf(after)
    if (seen === -1) {
      const message = 'This record has left the list, so its place is not known. Start again, or give a sort'
      throw new Fault(invalid([{ path: ['after'], code: 'invalid_cursor', message }]))
    }
    const ahead = distinct.slice((seen ?? -1) + 1)
    // The extra record tells whether a next page exists.
    const needed = offset + limit + 1
    const records: Row[] = []
    // Without conditions, the first ids are likely to fill the page.
    const step = order || query.filter || query.search ? MAX_VALUES : Math.min(needed, MAX_VALUES)
    for (const filter of filtersFor(query, ahead, step)) {
      const paging = { after: order && query.after, offset: 0, limit: MAX_PAGE_SIZE }
      const { items } = orThrow(await service.list(ctx, { ...query, ...paging, filter }))
      const byId = new Map(items.map((record) => [record.id, record]))
      records.push(...filter.id_in.flatMap((id) => byId.get(id) ?? []))
      if (!order && records.length >= needed) break
    }
    const keyed = records.map((record) => ({ record, key: keyOf(entity, order, record) }))
    const shown = (order ? keyed.sort(byKey) : keyed).slice(offset, offset + limit)
    const last = records.length >= needed ? shown.at(-1) : undefined
    return { items: shown.map(({ record }) => record), next: last && toCursor(order, last.key) }
  }

  return {
    list: (ctx, query = {}) => attempt(async () => ok(await page(ctx, query))),
    count: (ctx, query = {}) =>
      attempt(async () => {
        let total = 0
        for (const filter of filtersFor(query, distinct, MAX_VALUES))
          total += orThrow(await service.count(ctx, { filter, search: query.search }))
        return ok(total)
      }),
  }
}
