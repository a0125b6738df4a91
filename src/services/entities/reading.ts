// What must hold before a read. Each function throws a `Fault` when it does not.
import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import { readableBy } from '../../core/definition/read-rule.js'
import { invalid, validateFields } from '../../core/definition/validation.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { Fault, orThrow } from '../../core/errors/results.js'
import { isId } from '../../core/helpers/ids.js'
import { isObject } from '../../core/helpers/objects.js'
import type { Budget } from '../../core/lists/budget.js'
import { passesAny, type Tests } from '../../core/lists/conditions.js'
import { hasJoin, Sieve } from '../../core/lists/sieve.js'
import type { Ctx } from '../../core/request/ctx.js'
import { requireScope } from '../../core/request/scopes.js'
import type { Surroundings } from '../writes/write.js'
import { notAFilter } from './read-filter.js'

export function readable(app: Surroundings, ctx: Ctx, entity: Entity): Promise<readonly Tests[]> {
  requireScope(ctx, entity.model.scopes.read)
  return readableBy(ctx, entity, app)
}

/** In any app of this process, which errs on the safe side. */
const wrappers = new WeakMap<Entity, readonly string[]>()

export const noteWrappers = (entity: Entity, operations: readonly string[]): void =>
  void wrappers.set(entity, [...(wrappers.get(entity) ?? []), ...operations])

/** Such a `get` may give another record for the same version, and such a `list` may leave records out. */
export const isWrapped = (entity: Entity, operation: 'get' | 'list' | 'create' | 'update'): boolean =>
  wrappers.get(entity)?.includes(operation) === true

/** A twin's references lead to stored records. */
export const sieveFor = (app: Surroundings, ctx: Ctx, budget?: Budget): Sieve =>
  new Sieve((target, ids) => app.referredIn(ctx).getEach(target, ids), budget)

/** A record that the caller may not see is no different from one that does not exist. */
export async function visible(
  app: Surroundings,
  ctx: Ctx,
  entity: Entity,
  conditions: readonly Tests[],
  id: string,
  row: Row | undefined,
): Promise<Row> {
  const record = row && toRecord(entity, row)
  const passes =
    record &&
    (conditions.some(hasJoin)
      ? (await sieveFor(app, ctx).passing(entity, [record], conditions)).length > 0
      : passesAny(entity, record, conditions))
  if (passes) return record
  throw new Fault(missing(entity, record?.id ?? id, record !== undefined))
}

export const missing = ({ name }: Entity, id: string | undefined, isHidden: boolean): AppError =>
  errors.notFound({
    entity: name,
    id: isId(id) ? id : undefined,
    ...(isHidden
      ? { rule: `${name}.access.read`, why: 'the rule hides this record' }
      : { why: 'there is no such record' }),
  })

export async function existing(app: Surroundings, ctx: Ctx, entity: Entity, id: string): Promise<Row> {
  const conditions = await readable(app, ctx, entity)
  return visible(
    app,
    ctx,
    entity,
    conditions,
    id,
    isId(id) ? await app.storeFor(ctx).get(entity, id) : undefined,
  )
}

export function countable(entity: Entity, field: string): string {
  if (entity.model.filters.includes(field)) return field
  throw new Fault(invalid([{ path: ['by'], code: 'invalid_value', message: notAFilter(entity) }]))
}

export async function uniqueValues(ctx: Ctx, { name, model }: Entity, values: unknown): Promise<Where> {
  const { unique } = model
  const gap =
    ctx.within.isRule && isObject(values) && Object.keys(values).find((field) => values[field] === undefined)
  if (gap)
    throw new Fault(errors.notFound({ entity: name, field: gap, why: "a rule's lookup gave it undefined" }))
  const names = isObject(values) ? Object.keys(values).filter((field) => values[field] !== undefined) : []
  if (unique.some((group) => group.length === names.length && group.every((field) => names.includes(field))))
    return orThrow(await validateFields(model.uniqueValues, values))
  const allowed =
    unique.length > 0 ? `Give ${unique.map((group) => group.join(' and ')).join(', or ')}` : 'It has none'
  const message = `These are no unique values of ${name}. ${allowed}`
  throw new Fault(invalid([{ path: [], code: 'not_unique', message }]))
}
