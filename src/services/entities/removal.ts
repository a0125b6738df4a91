import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import type { Reference } from '../../core/definition/shape.js'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { isList } from '../../core/helpers/objects.js'
import type { Ctx } from '../../core/request/ctx.js'
import { MeteredStore } from '../../db/store/metered-store.js'
import { type Change, nextVersion, walk } from '../../db/store/store.js'
import type { UnitOfWork } from '../../db/store/unit-of-work.js'
import { recordGuard } from '../../db/store/writes.js'

/** A field of `entity` that refers to some other entity. */
export interface Dependent extends Reference {
  entity: Entity
  field: string
}

function withoutReference(entity: Entity, row: Row, field: string, id: string): Change {
  const held = row[field]
  const values = { [field]: isList(held) ? held.filter((other) => other !== id) : null, ...nextVersion(row) }
  return { kind: 'update', entity, row: toRecord(entity, row), values, links: [] }
}

/** Deletes rows, and deletes or changes whatever refers to them. */
export async function removeAll(
  ctx: Ctx,
  transaction: UnitOfWork,
  dependentsOf: (entity: Entity) => Dependent[],
  entity: Entity,
  rows: readonly Row[],
): Promise<void> {
  const store = new MeteredStore(transaction.store, ctx)
  const dependents = dependentsOf(entity)
  // A write that links to one of these rows takes the same guard, so it and this delete cannot both commit.
  if (dependents.length > 0) {
    await transaction.guard(
      rows.map(({ id }) => recordGuard(entity.model.table, id)),
      { last: true },
    )
  }
  // Deleted first, so that a cycle of references comes to an end.
  await Promise.all(rows.map((row) => store.write({ kind: 'delete', entity, row: toRecord(entity, row) })))

  for (const { entity: dependent, field, onDelete } of dependents) {
    for (const { id } of rows) {
      for await (const children of walk(store, dependent, [{ op: 'oneOf', field, values: [id] }])) {
        if (onDelete === 'cascade') await removeAll(ctx, transaction, dependentsOf, dependent, children)
        else if (onDelete === 'setNull')
          await Promise.all(
            children.map((child) => store.write(withoutReference(dependent, child, field, id))),
          )
        else
          throw new Fault(
            errors.conflict({
              reason: `A ${dependent.name} still refers to this ${entity.name}`,
              fields: [field],
            }),
          )
      }
    }
  }
}
