import { ok, type ResultAsync } from 'neverthrow'
import type { Entity, Row } from '../../core/definition/entity.js'
import { MAX_VALUES } from '../../core/definition/list-conditions.js'
import { type ListQuery, MAX_PAGE_SIZE, type Service } from '../../core/definition/service.js'
import type { AppError } from '../../core/errors/define-error.js'
import { attempt, orThrow } from '../../core/errors/results.js'
import { isList, isObject } from '../../core/helpers/objects.js'
import { keyOf } from '../../core/lists/order.js'
import type { Ctx } from '../../core/request/ctx.js'
import { inCalls } from '../../db/connection/call-size.js'
import { byKey } from '../../db/store/store.js'
import { readListQuery } from './list-query.js'

/** A page of the records that a list of references names. Without a sort they keep that list's order. */
export function listReferred(
  entity: Entity,
  service: Service,
  ctx: Ctx,
  ids: readonly string[],
  query: ListQuery,
): ResultAsync<Row[], AppError> {
  return attempt(async () => {
    const { order, after, offset, limit } = await readListQuery(ctx, entity, query)
    const filter = isObject(query.filter) ? query.filter : {}
    const distinct = [...new Set(ids)]
    const ahead =
      order || after === undefined ? distinct : distinct.slice(distinct.indexOf(after) + 1 || Infinity)
    const wanted = ahead.filter((id) => !isList(filter.id_in) || filter.id_in.includes(id))

    const records: Row[] = []
    // Without conditions, the first ids are likely to fill the page.
    const step = order || query.filter || query.search ? MAX_VALUES : Math.min(offset + limit, MAX_VALUES)
    for (const part of inCalls(wanted, step, () => 0)) {
      const paging = { after: order && query.after, offset: 0, limit: MAX_PAGE_SIZE }
      const { items } = orThrow(
        await service.list(ctx, { ...query, ...paging, filter: { ...filter, id_in: part } }),
      )
      const byId = new Map(items.map((record) => [record.id, record]))
      records.push(...part.flatMap((id) => byId.get(id) ?? []))
      if (!order && records.length >= offset + limit) break
    }
    const ordered = order
      ? records
          .map((record) => ({ record, key: keyOf(entity, order, record) }))
          .sort(byKey)
          .map(({ record }) => record)
      : records
    return ok(ordered.slice(offset, offset + limit))
  })
}
