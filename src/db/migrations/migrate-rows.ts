import { isDeepStrictEqual } from 'node:util'
import { RecordId } from 'surrealdb'
import type { Entity, Migration, Row } from '../../core/definition/entity.js'
import { snakeCase } from '../../core/definition/names.js'
import { isList, isObject, mapValues, pickBy } from '../../core/helpers/objects.js'
import { rootMessage, StartError } from '../../core/errors/start-error.js'
import { conformFields, Misfit } from './conform.js'
import { indexColumns } from '../store/indexes.js'
import { walkTable } from '../store/reads.js'
import { type Call, run, Script } from '../connection/statements.js'

const OWN_COLUMNS = ['id', 'version', 'createdAt', 'updatedAt', 'creatorId', '_key', '_all']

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
    const targets = ids.map((id) => new RecordId(snakeCase(to), id))
    const found = await run(call, 'SELECT * FROM $targets', { targets })
    if (!isList(found) || found.length < ids.length) {
      throw new Misfit(`${entity.name}.${field}`, `refers to a ${to} that does not exist`)
    }
  }
}

/** Runs the migrations on every row, and holds the outcome against the definition. Call it in a transaction. */
export async function migrateRows(
  call: Call,
  entity: Entity,
  migrations: readonly Migration[],
): Promise<void> {
  const { table, fields, unique } = entity.model
  const taken = new Map(unique.map((field) => [field, new Set<string>()]))
  let place = 'a stored record'
  try {
    for await (const rows of walkTable(call, table)) {
      const script = new Script()
      const migrated = rows.map((row) => {
        place = `record ${row.id}`
        const stored = pickBy(row, (_, column) => !OWN_COLUMNS.includes(column))
        const conformed = conformFields(fields, runMigrations(entity, migrations, row, stored), entity.name)
        const values = mapValues(fields, (_, field) => conformed[field] ?? null)
        for (const [field, seen] of taken) {
          const value = JSON.stringify(values[field])
          if (seen.has(value))
            throw new Misfit(`${entity.name}.${field}`, 'repeats a value that must be unique')
          if (values[field] !== null) seen.add(value)
        }
        if (!isDeepStrictEqual(values, stored)) {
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
          script.add(
            `UPDATE ${script.bind(new RecordId(table, id))} CONTENT ${script.bind(content)} RETURN NONE`,
          )
        }
        return values
      })
      place = 'a stored record'
      await checkReferences(call, entity, migrated)
      if (script.statements.length > 0) await run(call, script.text, script.parameters)
    }
  } catch (thrown) {
    if (!(thrown instanceof Misfit)) throw thrown
    throw new StartError(
      `${thrown.path}: ${place} ${thrown.message}. Undo the change to the definition, or add a migration to ` +
        `${entity.name} that mends the records. No data was changed.`,
    )
  }
}
