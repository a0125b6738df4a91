import { isDeepStrictEqual } from 'node:util'
import { RecordId } from 'surrealdb'
import { conformFields, Misfit } from '../../core/definition/conform.js'
import {
  type Entity,
  type EntityModel,
  type Migration,
  RECORD_FIELDS,
  type Row,
} from '../../core/definition/entity.js'
import { tableOf } from '../../core/definition/names.js'
import { comparable, uniqueValuesIn } from '../../core/definition/values.js'
import { rootMessage, StartError } from '../../core/errors/start-error.js'
import { isObject, mapValues, pickBy } from '../../core/helpers/objects.js'
import { valuesIn } from '../../core/lists/conditions.js'
import { inCalls } from '../connection/call-size.js'
import type { Link } from '../connection/link.js'
import { type Call, run, Script } from '../connection/statements.js'
import { indexColumns, withoutOwnColumns } from '../store/columns.js'
import type { TableEntry } from './catalog.js'
import { isBlank } from './fill-blanks.js'
import { type Report, walkReporting } from './progress.js'

type Values = Record<string, unknown>

// Users have a definition even when the program's own is left out.
const USER_HINT =
  ' If you changed nothing, check that --plugin is given, and that the option "user" has what defineUser made.'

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
    const ids = [...new Set(rows.flatMap((row) => valuesIn(row[field])))].filter(
      (id) => typeof id === 'string',
    )
    const targets = ids.map((id) => new RecordId(tableOf(to), id))
    let found = 0
    for (const part of inCalls(targets, 10_000))
      found += Number(await run(call, '(SELECT * FROM $part).len()', { part }))
    if (found !== ids.length) {
      throw new Misfit(`${entity.name}.${field}`, `refers to a ${to} that does not exist`)
    }
  }
}

/** Finds a repeated value. Two spellings of an instant that a unique field held already may both stay. */
function uniqueness(
  { name, model }: Entity,
  groups: EntityModel['unique'],
  wasUnique: string[],
): (values: Values, stored: Values) => void {
  const seen = new Map(groups.map((fields) => [fields, new Map<string, boolean>()]))
  return (values, stored) => {
    for (const [fields, holders] of seen) {
      if (!uniqueValuesIn(values, fields)) continue
      const value = JSON.stringify(fields.map((field) => comparable(model.fields[field], values[field])))
      const isOld =
        wasUnique.includes(fields.join()) &&
        fields.every((field) => isDeepStrictEqual(values[field], stored[field]))
      if (holders.has(value) && !(isOld && holders.get(value)))
        throw new Misfit(`${name}.${fields.join(' and ')}`, 'repeats a value that must be unique')
      holders.set(value, isOld)
    }
  }
}

/**
 * Runs the migrations on every row, and holds the outcome against the definition. `call` is a transaction's.
 * Gives the blanks that rows lack. `wasUnique` has each group's names joined by commas.
 */
export async function migrateRows(
  link: Link,
  call: Call,
  entity: Entity,
  migrations: readonly Migration[],
  wasUnique: string[],
  report: Report,
): Promise<NonNullable<TableEntry['blanks']>> {
  const { table, fields } = entity.model
  const unproven = entity.model.unique.filter(
    (group) => migrations.length > 0 || !wasUnique.includes(group.join()),
  )
  const checkUnique = uniqueness(entity, unproven, wasUnique)
  const blanks: NonNullable<TableEntry['blanks']> = {}
  let place = 'a stored record'
  try {
    for await (const rows of walkReporting(link, call, entity, 'checking records', report)) {
      const rewrites: { id: string; content: Values }[] = []
      const migrated = rows.map((row) => {
        place = `record ${row.id}`
        const stored = pickBy(withoutOwnColumns(row), (_, column) => !RECORD_FIELDS.includes(column))
        const conformed = conformFields(fields, runMigrations(entity, migrations, row, stored), entity.name)
        const values = mapValues(fields, (_, field) => conformed[field] ?? null)
        checkUnique({ ...values, creatorId: row.creatorId }, row)
        const lacking = pickBy(
          values,
          (value, field) =>
            stored[field] === undefined &&
            isBlank(value) &&
            isDeepStrictEqual(value, fields[field]?.makeDefault?.() ?? null),
        )
        for (const [field, value] of Object.entries(lacking)) if (isBlank(value)) blanks[field] = value
        if (!isDeepStrictEqual(values, { ...stored, ...lacking })) {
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
    return blanks
  } catch (thrown) {
    if (!(thrown instanceof Misfit)) throw thrown
    const hint = entity.name === 'User' ? USER_HINT : ''
    throw new StartError(
      `${thrown.path}: ${place} ${thrown.message}. Undo the change to the definition, or add a migration to ` +
        `${entity.name} that mends the records.${hint} No data was changed.`,
    )
  }
}
