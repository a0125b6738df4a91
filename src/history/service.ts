// An entity's history, for both transports.
import { ok, type ResultAsync } from 'neverthrow'
import { permitNamed } from '../core/definition/access.js'
import type { Entity, Row } from '../core/definition/entity.js'
import type { Page, WriteOptions } from '../core/definition/service.js'
import type { AppError } from '../core/errors/define-error.js'
import { errors } from '../core/errors/errors.js'
import { attempt, Fault } from '../core/errors/results.js'
import { isId } from '../core/helpers/ids.js'
import type { Ctx } from '../core/request/ctx.js'
import { requireScope } from '../core/request/scopes.js'
import { missing } from '../services/entities/reading.js'
import type { Registry } from '../services/entities/registry.js'
import { requireVersion } from '../services/writes/checks.js'
import { bringBack } from './bring-back.js'
import { deletedRecords } from './deleted.js'
import { forget } from './forget.js'
import { goBackTo } from './restore.js'
import { entriesOf, tablesOf } from './rows.js'
import { type ShownVersion, timelineOf } from './timeline.js'
import { subjectOf, viewerOf } from './viewer.js'

export interface Restoring extends WriteOptions {
  version?: number
  /** The writes that the transport serves. */
  operations: readonly string[]
}

export class History {
  constructor(
    private readonly registry: Registry,
    readonly entity: Entity,
  ) {}

  versions(ctx: Ctx, id: string, limit: number, after?: number): ResultAsync<Page<ShownVersion>, AppError> {
    return attempt(async () => {
      requireScope(ctx, this.entity.model.scopes.read)
      const viewer = await viewerOf(this.registry, ctx, this.entity)
      return ok(await timelineOf(viewer, await subjectOf(viewer, id), limit, after))
    })
  }

  deleted(ctx: Ctx, limit: number, after?: string): ResultAsync<Page<Row>, AppError> {
    return attempt(async () => {
      requireScope(ctx, this.entity.model.scopes.read)
      return ok(await deletedRecords(await viewerOf(this.registry, ctx, this.entity), limit, after))
    })
  }

  /** With a version it updates the record, and without one it brings a deleted record back. */
  restore(ctx: Ctx, id: string, { version, operations, ifVersion }: Restoring): ResultAsync<Row, AppError> {
    const { registry, entity } = this
    const refusal = (reason: string): Fault => new Fault(errors.conflict({ reason, entity: entity.name, id }))
    const requireServed = (...deeds: string[]): void => {
      const lacking = deeds.find((deed) => !operations.includes(deed))
      if (lacking)
        throw new Fault(errors.forbidden({ reason: `A restore cannot ${lacking} a ${entity.name}` }))
    }
    return registry.commits.transaction(ctx, async (inside, transaction) => {
      requireScope(inside, entity.model.scopes.write)
      const viewer = await viewerOf(registry, inside, entity)
      const subject = await subjectOf(viewer, id)
      const { record, deleted } = subject
      if (version !== undefined) {
        if (deleted) throw refusal('The record is deleted. Restore it without a version first')
        requireServed('update')
        return ok(await goBackTo(viewer, subject, version, { ifVersion }))
      }
      if (!deleted) throw refusal('The record is not deleted. Give the version to go back to')
      requireServed('create', 'delete')
      // The list of deleted records shows the one version, and the history the other.
      const isOfDelete =
        typeof ifVersion === 'function' ? ifVersion(deleted.number) : ifVersion === deleted.number
      requireVersion(ifVersion, isOfDelete ? { ...record, version: deleted.number } : record)
      transaction.lock(`restore ${id}`)
      return ok(await bringBack(viewer, record, deleted))
    })
  }

  /** Whatever the read rule says, so that an admin can always erase. */
  forget(ctx: Ctx, id: string): ResultAsync<void, AppError> {
    const { registry, entity } = this
    return attempt(async () => {
      requireScope(ctx, entity.model.scopes.write)
      permitNamed(ctx, 'admin', { entity: entity.name, rule: 'forgetting a history' })
      const store = registry.storeFor(ctx)
      const [stored, [newest]] = isId(id)
        ? await Promise.all([store.get(entity, id), entriesOf(store, id, 1)])
        : [undefined, []]
      if (!stored && !tablesOf(entity).includes(newest?.source ?? ''))
        throw new Fault(missing(entity, id, false))
      if (newest) await forget({ store, listeners: registry.listeners }, newest)
      return ok()
    })
  }
}
