import { isDeepStrictEqual } from 'node:util'
import type { Entity, Migration } from '../../core/definition/entity.js'
import { mayBeAbsent } from '../../core/definition/shape.js'
import { atOnce } from '../../core/errors/results.js'
import { rootMessage, StartError } from '../../core/errors/start-error.js'
import { copyOf, isRecord, mapValues, pickBy } from '../../core/helpers/objects.js'

type Values = Record<string, unknown>

function callUp({ up }: Migration, fields: Values): Values {
  const migrated = atOnce('"up"', up(fields))
  if (!isRecord(migrated)) throw new Error('"up" must return the new fields')
  return pickBy(migrated, (value) => value !== undefined)
}

/**
 * A store that skipped a release lacks the fields which that release would have filled in. But a field can also come
 * with the migration that gives it its value. So `up` first gets the record as it is, and only if it reads such a
 * field, and is not its source, does it count with the field filled in.
 */
function runMigration({ model }: Entity, migration: Migration, fields: Values): Values {
  const lacking = pickBy(model.fields, (shape, field) => !Object.hasOwn(fields, field) && mayBeAbsent(shape))
  if (Object.keys(lacking).length === 0) return callUp(migration, copyOf(fields))
  const asked = new Set<string | symbol>()
  // As the prototype, it hears of each read of a field that is not there, and changes nothing.
  const listener = new Proxy<object>(
    {},
    { get: (target, name): unknown => (asked.add(name), Reflect.get(target, name)) },
  )
  const given = copyOf(fields)
  Object.setPrototypeOf(given, listener)
  let plain: Values | undefined
  try {
    plain = callUp(migration, given)
  } catch (thrown) {
    if (!Object.keys(lacking).some((field) => asked.has(field))) throw thrown
  }
  const defaults = mapValues(
    pickBy(lacking, (_, field) => asked.has(field)),
    (shape) => shape.makeDefault?.() ?? null,
  )
  if (plain && Object.keys(defaults).length === 0) return plain
  const filled = callUp(migration, copyOf({ ...fields, ...defaults }))
  const unsourced = pickBy(
    defaults,
    (value, field) => plain?.[field] === undefined || !isDeepStrictEqual(filled[field] ?? null, value),
  )
  const count = Object.keys(unsourced).length
  if (plain && count === 0) return plain
  return count === Object.keys(defaults).length
    ? filled
    : callUp(migration, copyOf({ ...fields, ...unsourced }))
}

export function runMigrations(
  entity: Entity,
  migrations: readonly Migration[],
  id: string,
  stored: Values,
): Values {
  return migrations.reduce((fields, migration) => {
    try {
      return runMigration(entity, migration, fields)
    } catch (cause) {
      throw new StartError(
        `Migration "${migration.name}" of ${entity.name} failed on record ${id}: ${rootMessage(cause)}. No data was changed.`,
        { cause },
      )
    }
  }, stored)
}
