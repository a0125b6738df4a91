// A record as it was at one time, which stays readable through later migrations.
import { z } from 'zod'
import type { Where } from '../../core/definition/access.js'
import { conform, Misfit } from '../../core/definition/conform.js'
import { type Entity, RECORD_FIELDS, type Row } from '../../core/definition/entity.js'
import { isRow } from '../../core/definition/present.js'
import { memberOf, type Shape } from '../../core/definition/shape.js'
import { StartError } from '../../core/errors/start-error.js'
import { isList, isObject, mapValues, pickBy } from '../../core/helpers/objects.js'
import { runMigrations } from '../../db/migrations/run-migrations.js'

export const snapshotSchema = z.object({
  /** How many the entity had run. */
  migrations: z.int(),
  row: z.custom<Row>(isRow),
})

export type Snapshot = z.output<typeof snapshotSchema>

/** No value is null, as in the store. */
export const storedValues = (values: Where, fields: readonly string[]): Where =>
  Object.fromEntries(fields.map((field) => [field, values[field] ?? null]))

export const snapshotOf = ({ model }: Entity, row: Row): Snapshot => ({
  migrations: model.migrations.length,
  row: { ...storedValues(row, Object.keys(model.fields)), ...metaOf(row) },
})

const metaOf = ({ id, version, createdAt, updatedAt, creatorId }: Row): Row => ({
  id,
  version,
  createdAt,
  updatedAt,
  creatorId,
})

function migrated(entity: Entity, { migrations, row }: Snapshot): Where | undefined {
  const fields = pickBy(row, (_, field) => !RECORD_FIELDS.includes(field))
  // A newer instance has written it.
  if (migrations > entity.model.migrations.length) return undefined
  try {
    return runMigrations(entity, entity.model.migrations.slice(migrations), row.id, fields)
  } catch (thrown) {
    if (thrown instanceof StartError) return undefined
    throw thrown
  }
}

export interface Recalled {
  record: Row
  /** The fields whose value today's definition cannot hold. An enum's former item stays, and any other is left out. */
  misfits: string[]
}

/** A start has checked only the stored records, so an earlier value may not fit. */
export function recall(entity: Entity, snapshot: Snapshot): Recalled {
  const [values, misfits] = [migrated(entity, snapshot), new Array<string>()]
  const fields = mapValues(entity.model.fields, (shape, field) => {
    const keeps = (path: string): boolean => path.includes('=') && misfits.push(field) > 0
    try {
      if (values) return conform(shape, withKnownMembers(shape, values[field]), field, keeps)
    } catch (thrown) {
      if (!(thrown instanceof Misfit)) throw thrown
    }
    misfits.push(field)
    return undefined
  })
  return { record: { ...fields, ...metaOf(snapshot.row) }, misfits }
}

/** An object's former member is dropped, like a former field. */
function withKnownMembers(shape: Shape, value: unknown): unknown {
  if (shape.kind === 'list' && isList(value)) return value.map((item) => withKnownMembers(shape.item, item))
  if (shape.kind !== 'object' || !isObject(value)) return value
  const known = pickBy(value, (_, name) => memberOf(shape, name) !== undefined)
  return mapValues(known, (member, name) => withKnownMembers(memberOf(shape, name) ?? shape, member))
}
