// What one caller may see of an entity's past.
import { isDeepStrictEqual } from 'node:util'
import type { Entity, Row, ViewField } from '../core/definition/entity.js'
import { askReadRule } from '../core/definition/read-rule.js'
import { Fault, ifFound } from '../core/errors/results.js'
import { isId } from '../core/helpers/ids.js'
import type { Ctx } from '../core/request/ctx.js'
import { budgetOf } from '../services/entities/list-query.js'
import { isWrapped, missing, sieveFor } from '../services/entities/reading.js'
import type { Registry } from '../services/entities/registry.js'
import { recall, snapshotOf } from '../services/entities/snapshots.js'
import { cutOffOf, entriesOf, type Entry, tablesOf } from './rows.js'

export interface Viewer {
  registry: Registry
  ctx: Ctx
  entity: Entity
  /** Those of the records that `read` gives the caller. `readPublic` gives no history. */
  seen: (records: Row[]) => Promise<Set<Row>>
  /** A wrapper may hide records, and cannot be asked about one that is gone. */
  seesDeleted: boolean
}

export async function viewerOf(registry: Registry, ctx: Ctx, entity: Entity): Promise<Viewer> {
  const access = { ...entity.model.access, readPublic: undefined }
  const rule = await askReadRule(ctx, { ...entity, model: { ...entity.model, access } }, registry)
  const sieve = sieveFor(registry, ctx, budgetOf(ctx))
  const isWrappedRead = isWrapped(entity, 'get') || isWrapped(entity, 'list')
  return {
    ...{ registry, ctx, entity },
    seen: async (records) => new Set(await sieve.passing(entity, records, rule)),
    seesDeleted: !isWrappedRead || ctx.isSystem || ctx.user.unwrapOr(undefined)?.role === 'ADMIN',
  }
}

export const isShown = ({ ctx }: Pick<Viewer, 'ctx'>, { isVisible }: ViewField, record: Row): boolean =>
  !isVisible ||
  ctx.user.match(
    (user) => isVisible(user, record),
    () => false,
  )

/** The entry of a record's delete, while it is kept. */
export async function deleteOf(
  { registry, ctx, entity }: Omit<Viewer, 'seen' | 'seesDeleted'>,
  id: string,
): Promise<Entry | undefined> {
  const [last] = isId(id) ? await entriesOf(registry.storeFor(ctx), id, 1) : []
  const isKept = last && tablesOf(entity).includes(last.source) && last.row.createdAt >= cutOffOf(entity)
  return isKept && last.kind === 'deleted' ? last : undefined
}

export interface Subject {
  /** As it is, or as it was deleted. */
  record: Row
  deleted?: Entry
  /** The stored fields whose past the caller may see, where `isShown` holds. */
  fields: ViewField[]
}

/** Throws NOT_FOUND unless the caller may read the record, or could when it was deleted. */
export async function subjectOf(viewer: Viewer, id: string): Promise<Subject> {
  const { registry, ctx, entity } = viewer
  const stored = isId(id) ? await registry.storeFor(ctx).get(entity, id) : undefined
  const deleted = stored || !viewer.seesDeleted ? undefined : await deleteOf(viewer, id)
  const snapshot = stored ? snapshotOf(entity, stored) : deleted?.snapshot
  const record = snapshot && recall(entity, snapshot).record
  const isSeen = record !== undefined && (await viewer.seen([record])).size > 0
  // What a wrapper of `get` hides or masks now, it would have hidden then.
  const served =
    isSeen && stored && isWrapped(entity, 'get')
      ? ifFound(await registry.named(entity.name).service.get(ctx.withoutScopes(), id))
      : record
  if (!isSeen || !served) throw new Fault(missing(entity, id, record !== undefined))
  const fields = entity.model.view.filter(
    (field) =>
      (Object.hasOwn(entity.model.fields, field.name) || field.name === 'creatorId') &&
      isShown(viewer, field, record) &&
      isDeepStrictEqual(served[field.name] ?? null, record[field.name] ?? null),
  )
  return { record, deleted, fields }
}
