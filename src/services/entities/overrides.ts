import { matches } from '../../core/definition/access.js'
import { attempt } from '../../core/errors/results.js'
import type { EntityService } from './entity-service.js'
import type { Overrides, Service } from './service.js'

/** The access rule and validation still apply around an override, so it can neither forget them nor meet bad input. */
export function withOverrides(generated: EntityService, overrides: Overrides<Service>): Service {
  const { checks } = generated
  const { get, list, create, update, delete: remove } = overrides
  return {
    get: !get
      ? generated.get
      : (ctx, id) =>
          attempt(async () => {
            const conditions = checks.readable(ctx)
            return (await get(ctx, id)).map((record) => checks.visible(conditions, id, record))
          }),
    list: !list
      ? generated.list
      : (ctx, query) =>
          attempt(async () => {
            const conditions = checks.readable(ctx)
            const { where, after, limit } = await checks.pageQuery(query)
            return (await list(ctx, { filter: where, after, limit })).map(({ items, next }) => ({
              items: items.filter((record) => conditions.some((condition) => matches(record, condition))),
              next,
            }))
          }),
    create: !create
      ? generated.create
      : (ctx, input) => attempt(async () => create(ctx, await checks.creation(ctx, input))),
    update: !update
      ? generated.update
      : (ctx, id, input, options) =>
          attempt(async () => {
            const current = await checks.writable(ctx, 'update', id, options)
            return update(ctx, id, await checks.changes(ctx, input, current), options)
          }),
    delete: !remove
      ? generated.delete
      : (ctx, id, options) =>
          attempt(async () => {
            await checks.writable(ctx, 'delete', id, options)
            return remove(ctx, id, options)
          }),
  }
}
