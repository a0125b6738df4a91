import { isDeepStrictEqual } from 'node:util'
import { RecordId } from 'surrealdb'
import { RECORD_FIELDS } from '../../core/definition/access.js'
import { conformFields, Misfit } from '../../core/definition/conform.js'
import type { Entity, Migration, Row } from '../../core/definition/entity.js'
import { tableOf } from '../../core/definition/names.js'
import { comparable } from '../../core/definition/values.js'
import { rootMessage, StartError } from '../../core/errors/start-error.js'
import { isObject, mapValues, pickBy } from '../../core/helpers/objects.js'
import { inCalls } from '../connection/call-size.js'
import type { Link } from '../connection/link.js'
import { type Call, run, Script } from '../connection/statements.js'
import { indexColumns, withoutOwnColumns } from '../store/columns.js'
import { walkTable } from '../store/reads.js'

type Values = Record<string, unknown>

function runMigrations(entity: Entity, migrations: readonly Migration[], row: Row, stored: Values): Values {
  return migrations.reduce((fields, { name, up }) => {
    try {
      const migrated: unknown = up(fields)
      if (!isObject(migrated) || migrated instanceof Promise)
        throw new Error('"up" must return the new fields')
      return migrated
    } catch (cause) {
      throw new StartError(
        `Migration "${name}" of ${entity.name} failed on record ${row.id}: ${rootMessage(cause)}. No data was changed.`,
        { cause },
      )
    }
  }, structuredClone(stored))
}

async function checkReferences(call: Call, entity: Entity, rows: Values[]): Promise<void> {
  for (const [field, { to }] of Object.entries(entity.model.references)) {
    const ids = [...new Set(rows.map((row) => row[field]))].filter((id) => typeof id === 'string')
    const targets = ids.map((id) => new RecordId(tableOf(to), id))
    const found = await run(call, '(SELECT * FROM $targets).len()', { targets })
    if (found !== ids.length) {
      throw new Misfit(`${entity.name}.${field}`, `refers to a ${to} that does not exist`)
    }
  }
}

/** Finds a repeated value. Two spellings of an instant that a unique field held already may both stay. */
function uniqueness({ name, model }: Entity, wasUnique: string[]): (values: Values, stored: Values) => void {
  const seen = new Map(model.unique.map((field) => [field, new Map<unknown, boolean>()]))
  return (values, stored) => {
    for (const [field, holders] of seen) {
      const value = comparable(model.fields[field], values[field])
      const isOld = wasUnique.includes(field) && values[field] === stored[field]
      if (holders.has(value) && !(isOld && holders.get(value)))
        throw new Misfit(`${name}.${field}`, 'repeats a value that must be unique')
      if (value !== null) holders.set(value, isOld)
    }
  }
}

/** Runs the migrations on every row, and holds the outcome against the definition. `call` is a transaction's. */
export async function migrateRows(
  link: Link,
  call: Call,
  entity: Entity,
  migrations: readonly Migration[],
  wasUnique: string[],
): Promise<void> {
  const { table, fields } = entity.model
  const checkUnique = uniqueness(entity, wasUnique)
  let place = 'a stored record'
  try {
    for await (const rows of walkTable(link, call, table)) {
      const rewrites: { id: string; content: Values }[] = []
      const migrated = rows.map((row) => {
        place = `record ${row.id}`
        const stored = pickBy(withoutOwnColumns(row), (_, column) => !RECORD_FIELDS.includes(column))
        const conformed = conformFields(fields, runMigrations(entity, migrations, row, stored), entity.name)
        const values = mapValues(fields, (_, field) => conformed[field] ?? null)
        checkUnique(values, stored)
        // On a server a missing column is left missing: rewriting every row would lose to any running instance.
        const before = link.isServer ? { ...mapValues(fields, () => null), ...stored } : stored
        if (!isDeepStrictEqual(values, before)) {
          const { id, version, createdAt, updatedAt, creatorId } = row
          // The version goes up because it is the ETag, and the record now reads differently.
          const content = {
            ...values,
            version: version + 1,
            createdAt,
            updatedAt,
            creatorId,
            ...indexColumns(id),
          }
          rewrites.push({ id, content })
        }
        return values
      })
      place = 'a stored record'
      await checkReferences(call, entity, migrated)
      for (const part of inCalls(rewrites, Infinity)) {
        const script = new Script()
        for (const { id, content } of part)
          script.add(
            `UPDATE ${script.bind(new RecordId(table, id))} CONTENT ${script.bind(content)} RETURN NONE`,
          )
        await run(call, script.text, script.parameters)
      }
    }
  } catch (thrown) {
    if (!(thrown instanceof Misfit)) throw thrown
    throw new StartError(
      `${thrown.path}: ${place} ${thrown.message}. Undo the change to the definition, or add a migration to ` +
        `${entity.name} that mends the records. No data was changed.`,
    )
  }
}
