import type { Where } from '../../core/definition/access.js'
import { conform, hasOneSpelling, Misfit } from '../../core/definition/conform.js'
import { changesFrom } from '../../core/definition/define-entity.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { withNewerFields, withoutNewerFields } from '../../core/definition/newer-fields.js'
import { isNullable } from '../../core/definition/shape.js'
import { invalid } from '../../core/definition/validation.js'
import { combinationsOf, sameValue, uniqueValuesIn } from '../../core/definition/values.js'
import { Fault } from '../../core/errors/results.js'
import { newId } from '../../core/helpers/ids.js'
import { copyOf, isObject, pickBy } from '../../core/helpers/objects.js'
import { valuesIn } from '../../core/lists/conditions.js'
import { type Change, creation, deletion, duplicateValue, type Store, update } from '../../db/store/store.js'
import { spelledOut } from '../entities/query-tests.js'
import { unknownReferences } from './checks.js'
import { namesFiles, refuseMadeUpFiles } from './files.js'
import type { Surroundings, Write } from './write.js'

function newRow(write: Write, values: Where): Row {
  const { ctx, entity } = write
  const { fields } = entity.model
  const now = new Date().toISOString()
  const creatorId = ctx.user.unwrapOr(undefined)?.id ?? null
  const row: Row = { id: newId(), version: 1, createdAt: now, updatedAt: now, creatorId }
  const { origin } = ctx.within
  if (origin?.entity.name === entity.name && (origin.takenBy ??= write) === write)
    Object.assign(row, origin.values)
  // "No value" is stored as null, which an index can find.
  for (const name in fields)
    row[name] = copyOf((values[name] === undefined ? fields[name]?.makeDefault?.() : values[name]) ?? null)
  return row
}

/** Defaults and `beforeSave` give values that no validator has seen. It refuses misfits, and respells in `after`. */
function conformAll({ name, model }: Entity, values: Where, after: Row, before?: Row): void {
  for (const field in model.fields) {
    const shape = model.fields[field]
    const value = values[field]
    if (!shape || value === undefined) continue
    const respells = hasOneSpelling(shape)
    if (before && !respells && sameValue(shape, value, before[field])) continue
    if (value === null && isNullable(shape)) continue
    try {
      const stored = conform(
        value === null ? { ...shape, makeDefault: undefined } : shape,
        value,
        `${name}.${field}`,
      )
      if (respells)
        after[field] = before ? withNewerFields(model.fields, { [field]: stored }, before)[field] : stored
    } catch (thrown) {
      throw thrown instanceof Misfit
        ? new TypeError(`${thrown.path}: after defaults and beforeSave, the record ${thrown.message}`)
        : thrown
    }
  }
}

/** The unique index knows a value only as it is written now. */
async function refuseOlderSpellings(
  store: Store,
  entity: Entity,
  record: Row,
  fields: readonly string[],
): Promise<void> {
  if (
    !uniqueValuesIn(record, fields) ||
    !fields.some((field) => entity.model.fields[field]?.cleaners?.length)
  )
    return
  const choices = await Promise.all(
    fields.map(async (field) => [field, await spelledOut(store, entity, field, [record[field]])] as const),
  )
  for (const where of combinationsOf(choices).slice(1)) {
    const [holder] = await store.page(entity, { where, limit: 1 })
    if (holder && holder.id !== record.id) throw new Fault(duplicateValue(fields))
  }
}

/** Runs `beforeSave`, and checks what it gave. The change is a copy, since its commit may come much later. */
export async function prepare(app: Surroundings, write: Write, input: Where, before?: Row): Promise<Change> {
  const { ctx, entity } = write
  if (write.kind === 'deleted' && before) return deletion(entity, before)
  const { beforeSave, fields, references, unique } = entity.model
  const vetted = app.vet(write, input, before)
  const final = beforeSave
    ? changesFrom(entity.name, await beforeSave(copyOf(vetted), copyOf(before)))
    : vetted
  const isOwner = (field: string): boolean => field === 'creatorId' && field in entity.model.writable
  const values =
    before &&
    pickBy(final, (value, field) => value !== undefined && (Object.hasOwn(fields, field) || isOwner(field)))
  const change = before
    ? update(entity, before, withNewerFields(fields, copyOf(values ?? {}), before))
    : creation(entity, newRow(write, final))
  const { after } = change
  conformAll(entity, values ? withoutNewerFields(fields, values, before) : after, after, before)
  if (beforeSave && namesFiles(write, after)) await refuseMadeUpFiles(app, write, after, input, before)

  // The caller's own ids have been looked up, under the caller's rules.
  const looked = before ? input : isObject(write.input) ? write.input : {}
  for (const [field, { to }] of Object.entries(references)) {
    const held = new Set(valuesIn(before?.[field]))
    const ids = valuesIn(after[field])
      .filter((id) => typeof id === 'string')
      .filter((id) => !held.has(id))
    if (ids.length === 0) continue
    const [unknown] = await unknownReferences(
      app,
      { ...write, ctx: ctx.asSystem() },
      field,
      ids,
      valuesIn(looked[field]),
    )
    if (unknown) throw new Fault(invalid([{ ...unknown, path: [field] }]))
    change.links = change.links.concat(app.linksTo(to, ids))
  }
  for (const group of unique)
    if (group.some((field) => !sameValue(fields[field], after[field], before?.[field])))
      await refuseOlderSpellings(app.storeFor(ctx), entity, after, group)
  return change
}
