import { isDeepStrictEqual } from 'node:util'
import type { Where } from '../core/definition/access.js'
import type { Entity, Row } from '../core/definition/entity.js'
import { readField } from '../core/definition/present.js'
import { hasIssues, noSuch } from '../core/definition/validation.js'
import { Fault, ifFound } from '../core/errors/results.js'
import { isList, mapValues } from '../core/helpers/objects.js'
import type { Ctx } from '../core/request/ctx.js'
import { EMPTY, type Entry } from './entries.js'
import { badCell, type Target } from './target.js'

const IDS_KEPT = 50_000

/** A record whose key the caller may not see is not found by it. */
export async function findBy(
  { registry }: Target,
  ctx: Ctx,
  entity: Entity,
  key: Where,
): Promise<Row | undefined> {
  const { service } = registry.named(entity.name)
  const find = async (values: Where): Promise<Row | undefined> =>
    ifFound(await (typeof values.id === 'string' ? service.get(ctx, values.id) : service.getBy(ctx, values)))
  // Nobody sees a space at the end of a cell.
  const trimmed = mapValues(key, (value) => (typeof value === 'string' ? value.trim() : value))
  const record = (await find(key)) ?? (isDeepStrictEqual(key, trimmed) ? undefined : await find(trimmed))
  const isHidden = (found: Row): boolean =>
    entity.model.view.some(
      (field) => field.isVisible && Object.hasOwn(key, field.name) && readField(field, found, ctx) === null,
    )
  return record && (ctx.isSystem || !isHidden(record)) ? record : undefined
}

/** For one transaction. What it gives turns a row into values by field, with an id for each record that the row names. */
export function resolvingIn(target: Target, ctx: Ctx): (entry: Entry) => Promise<Where> {
  const ids = new Map<string, Promise<string | undefined>>()

  async function idOf(
    field: string,
    { to, by }: { to: string; by: string },
    value: unknown,
  ): Promise<string> {
    const [name, isOwn] = [JSON.stringify([to, by, value]), to === target.entity.name]
    const finding =
      ids.get(name) ??
      findBy(target, ctx, target.registry.entityNamed(to), { [by]: value }).then((record) => record?.id)
    // The file itself changes the records of its own entity.
    if (!isOwn && ids.size < IDS_KEPT) ids.set(name, finding)
    const id = await finding.catch((thrown: unknown) => {
      const [issue] = thrown instanceof Fault && hasIssues(thrown.error) ? thrown.error.issues : []
      throw issue ? badCell(field, issue) : thrown
    })
    if (id !== undefined) return id
    const { code, message } = noSuch(to)
    throw badCell(field, {
      code,
      message: `${message} with this ${by}${isOwn ? ', in the store or in an earlier row' : ''}`,
    })
  }

  return async ({ cells }) => {
    const given: Record<string, unknown> = {}
    for (const [field, { column, value }] of cells) {
      const { lookup, shape } = column
      if (!lookup || value === EMPTY) given[field] = value
      else if (shape.kind === 'list' && isList(value))
        given[field] = await Promise.all(value.map((item) => idOf(field, lookup, item)))
      else given[field] = await idOf(field, lookup, value)
    }
    return given
  }
}
