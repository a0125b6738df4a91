// What must hold before a write. Each function throws a `Fault` when it does not.
import { z } from 'zod'
import { permitNamed, type Where } from '../../core/definition/access.js'
import type { Row } from '../../core/definition/entity.js'
import { MergePatch } from '../../core/definition/merge-patch.js'
import { withoutNewerFields } from '../../core/definition/newer-fields.js'
import { toRecord } from '../../core/definition/present.js'
import { shapeOf } from '../../core/definition/read-schema.js'
import type { WriteOptions } from '../../core/definition/service.js'
import {
  invalid,
  MAX_LIST_ITEMS,
  noSuch,
  onlyGiven,
  unknownOptions,
  validateFields,
} from '../../core/definition/validation.js'
import { errors, type Issue } from '../../core/errors/errors.js'
import { Fault, orThrow } from '../../core/errors/results.js'
import { copyOf, isList, isRecord, kindOfValue, pickBy } from '../../core/helpers/objects.js'
import { valuesIn } from '../../core/lists/conditions.js'
import { requireScope } from '../../core/request/scopes.js'
import { existing } from '../entities/reading.js'
import { namesFiles, withFiles } from './files.js'
import { refuseMove } from './moves.js'
import { groundsOf, permitNewParent, permitWrite } from './permission.js'
import { revivedBy } from './revival.js'
import { refuseUnwritable } from './writable.js'
import type { Surroundings, Write } from './write.js'

const anyInput = shapeOf(z.object({}), 'input', 'input')

export function requireVersion(ifVersion: WriteOptions['ifVersion'], { id, version }: Row): void {
  const holds: unknown =
    typeof ifVersion === 'function' ? ifVersion(version) : (ifVersion ?? version) === version
  // Only `true` holds: the promise of an async test is truthy whatever it comes to.
  if (holds === true) return
  const why = holds === false ? 'the caller named another version' : `ifVersion gave ${kindOfValue(holds)}`
  throw new Fault(errors.versionMismatch({ version, id, why }))
}

/** A rule that needs no input is asked here, so that whom it refuses learns nothing from the later steps. */
export async function load(app: Surroundings, write: Write): Promise<Row | undefined> {
  const { ctx, entity, kind, id = '', options = {} } = write
  const { access, scopes } = entity.model
  requireScope(ctx, scopes.write)
  if (kind === 'created') {
    // Whoever creates a record owns it.
    const rule = access.create
    permitNamed(
      ctx,
      rule === 'owner' || (rule && typeof rule !== 'string') ? 'user' : rule,
      groundsOf(entity, 'create'),
    )
    return undefined
  }
  const faults = unknownOptions(options, ['ifVersion'])
  if (faults.length > 0) throw new Fault(invalid(faults))
  const record = await existing(app, write.isOwn ? ctx.asSystem() : ctx.withoutScopes(), entity, id)
  const deed = kind === 'updated' ? 'update' : 'delete'
  await permitWrite(
    app,
    ctx,
    entity,
    write.isOwn ? 'user' : access[deed],
    record,
    groundsOf(entity, deed, id),
  )
  requireVersion(options.ifVersion, record)
  return record
}

/** The ids in a reference, or a list of them, that lead to no record which the caller may see. */
export async function unknownReferences(
  app: Surroundings,
  { ctx, entity, outlook }: Write,
  field: string,
  value: unknown,
  known: readonly unknown[],
): Promise<Issue[]> {
  const to = field === 'creatorId' ? 'User' : entity.model.references[field]?.to
  if (to === undefined) return []
  const spared = new Set(known)
  const exists = async (id: unknown): Promise<boolean> =>
    typeof id !== 'string' || (outlook?.get(id) ?? (spared.has(id) || app.canReferTo(ctx, to, id)))
  // Validation refuses a longer list. The lookups share calls.
  const found = await Promise.all(valuesIn(value).slice(0, MAX_LIST_ITEMS).map(exists))
  return found.flatMap((isFound, place) =>
    isFound ? [] : { path: isList(value) ? [field, place] : [field], ...noSuch(to) },
  )
}

/** A field that the caller may not see reads as null. Sent back like that, it stays as it is. */
function withoutUnseen({ ctx, entity }: Write, given: Where, before: Row): Where {
  const isUnseen = (name: string): boolean => {
    const isVisible = entity.model.view.find((field) => field.name === name)?.isVisible
    return (
      isVisible !== undefined &&
      !ctx.user.match(
        (user) => isVisible(user, copyOf(before)),
        () => false,
      )
    )
  }
  return ctx.isSystem || !Object.values(given).includes(null)
    ? given
    : pickBy(given, (value, field) => value !== null || !isUnseen(field))
}

/** Gives the values of the fields that the caller can set. */
export async function validate(app: Surroundings, write: Write, before?: Row): Promise<Where> {
  if (write.kind === 'deleted') return {}
  const { create, update, fields, references, writable } = write.entity.model
  const [revived] = revivedBy(write) ?? []
  if (revived) return pickBy(toRecord(write.entity, revived.row), (_, field) => Object.hasOwn(fields, field))
  const sent = write.input instanceof MergePatch && before ? write.input.applyTo(before, fields) : write.input
  if (!isRecord(sent)) return orThrow(await validateFields(anyInput, sent))
  const seen = before ? withoutUnseen(write, sent, before) : sent
  const given = namesFiles(write, seen) ? await withFiles(app, write, seen, before) : seen
  let knownIssues: Issue[] = []
  for (const field of [...Object.keys(references), ...(before && writable.creatorId ? ['creatorId'] : [])]) {
    if (given[field] === undefined || given[field] === null) continue
    knownIssues = knownIssues.concat(
      await unknownReferences(app, write, field, given[field], valuesIn(before?.[field])),
    )
  }
  const { client, system } = before ? update : create
  const known = before ? withoutNewerFields(fields, given, before) : given
  const values = orThrow(await validateFields(write.ctx.isSystem ? system : client, known, { knownIssues }))
  return before ? onlyGiven(given, values) : values
}

export async function authorize(app: Surroundings, write: Write, input: Where, before?: Row): Promise<void> {
  const { ctx, entity, kind } = write
  if (ctx.isSystem || kind === 'deleted') return
  const rule = entity.model.access.create
  if (before) await permitNewParent(app, ctx, entity, input, before)
  else if (rule && typeof rule !== 'string')
    await permitWrite(app, ctx, entity, rule, input, groundsOf(entity, 'create'))
  if (!revivedBy(write))
    await refuseUnwritable(ctx, entity, app.service, before ? input : write.input, input, before)
  if (before) await refuseMove(app, ctx, entity, input, before)
}
