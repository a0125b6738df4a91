import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import type { Reference } from '../../core/definition/shape.js'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { isList } from '../../core/helpers/objects.js'
import type { Ctx } from '../../core/request/ctx.js'
import { transactionOf } from '../../db/ctx-transaction.js'
import type { Footprint } from '../../db/store/footprint.js'
import { waitFor } from '../../db/store/metered-store.js'
import { referrersOf } from '../../db/store/referrers.js'
import { type Change, deletion, update } from '../../db/store/store.js'
import type { UnitOfWork } from '../../db/store/unit-of-work.js'
import type { Surroundings } from './write.js'

/** A field of `entity` that refers to some other entity. */
export interface Dependent extends Reference {
  entity: Entity
  field: string
}

/** Records by entity and id. */
type Records = Map<Entity, Map<string, Row>>

/** Level by level, each as one set of ids. A record is taken once, so a cycle of references comes to an end. */
async function cascade(
  app: Surroundings,
  transaction: UnitOfWork,
  root: Entity,
  record: Row,
  foreseen: Footprint,
): Promise<Records> {
  const gone: Records = new Map([[root, new Map([[record.id, record]])]])
  const levels = [{ target: root, ids: [record.id] }]
  for (const { target, ids } of levels) {
    const dependents = app.dependentsOf(target)
    if (dependents.length > 0) for (const id of ids) transaction.close({ entity: target, id })
    for (const { entity, field } of dependents.filter(({ onDelete }) => onDelete === 'cascade')) {
      const taken = gone.get(entity) ?? new Map<string, Row>()
      const found: string[] = []
      gone.set(entity, taken)
      for await (const row of referrersOf(transaction, entity, field, ids)) {
        if (taken.has(row.id)) continue
        foreseen.addEvent(deletion(entity, row))
        found.push(row.id)
        taken.set(row.id, toRecord(entity, row))
      }
      if (found.length > 0) levels.push({ target: entity, ids: found })
    }
  }
  return gone
}

/** Only a record that stays can hold up the delete, or lose a reference. */
async function expandDelete(
  app: Surroundings,
  transaction: UnitOfWork,
  root: Entity,
  record: Row,
): Promise<Change[]> {
  // So that a cascade of any size is refused before it has filled the memory.
  const foreseen = transaction.footprint.copy()
  const gone = await cascade(app, transaction, root, record, foreseen)
  const cleared = new Map<string, { entity: Entity; before: Row; values: Record<string, unknown> }>()
  for (const [target, targets] of gone) {
    for (const { entity, field, onDelete } of app.dependentsOf(target)) {
      if (onDelete === 'cascade') continue
      const going = gone.get(entity)
      const limit = onDelete === 'restrict' ? (going?.size ?? 0) + 1 : undefined
      for await (const row of referrersOf(transaction, entity, field, [...targets.keys()], limit)) {
        if (going?.has(row.id)) continue
        const reason = `A ${entity.name} still refers to this ${target.name}`
        if (onDelete === 'restrict')
          throw new Fault(
            errors.conflict({
              reason,
              fields: [field],
              entity: entity.name,
              id: row.id,
              why: "its reference is declared 'restrict'",
            }),
          )
        const [key, held] = [entity.name + row.id, row[field]]
        if (!cleared.has(key)) foreseen.addEvent(deletion(entity, row))
        const clearing = cleared.get(key) ?? { entity, before: toRecord(entity, row), values: {} }
        clearing.values[field] = isList(held) ? held.filter((id) => !targets.has(String(id))) : null
        cleared.set(key, clearing)
      }
    }
  }
  return [
    ...[...gone].flatMap(([entity, rows]) => Array.from(rows.values(), (row) => deletion(entity, row))),
    ...Array.from(cleared.values(), ({ entity, before, values }) => update(entity, before, values)),
  ]
}

export const canExpand = (app: Surroundings, { kind, entity }: Change): boolean =>
  kind === 'deleted' && app.dependentsOf(entity).length > 0

/** The change, and all that it causes. */
export async function expand(app: Surroundings, ctx: Ctx, change: Change): Promise<Change[]> {
  const transaction = transactionOf(ctx)
  const { entity, before } = change
  if (!transaction || !before || !canExpand(app, change)) return [change]
  return waitFor(ctx, 'select', entity.model.table, () => expandDelete(app, transaction, entity, before))
}
