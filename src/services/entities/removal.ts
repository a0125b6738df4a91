import type { Entity, Row } from '../../core/definition/entity.js'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import type { Reference } from '../../core/definition/shape.js'
import { walk } from '../../db/store/store.js'
import type { Transaction } from '../../db/store/transaction.js'
import { recordGuard } from '../../db/store/writes.js'

/** A field of `entity` that refers to some other entity. */
export interface Dependent extends Reference {
  entity: Entity
  field: string
}

/** Deletes rows and whatever cascades from them. */
export async function removeAll(
  transaction: Transaction,
  dependentsOf: (entity: Entity) => Dependent[],
  entity: Entity,
  rows: readonly Row[],
): Promise<void> {
  const { store } = transaction
  const dependents = dependentsOf(entity)
  // A write that links to one of these rows takes the same guard, so it and this delete cannot both commit.
  if (dependents.length > 0) {
    await transaction.guard(
      rows.map(({ id }) => recordGuard(entity.model.table, id)),
      { last: true },
    )
  }
  // Deleted first, so that a cycle of references comes to an end.
  await Promise.all(rows.map((row) => store.write({ kind: 'delete', entity, row })))

  for (const { entity: dependent, field, onDelete } of dependents) {
    for (const { id } of rows) {
      for await (const children of walk(store, dependent, { [field]: id })) {
        if (onDelete === 'restrict') {
          throw new Fault(
            errors.conflict({ reason: `A ${dependent.name} still refers to this ${entity.name}` }),
          )
        }
        await removeAll(transaction, dependentsOf, dependent, children)
      }
    }
  }
}
