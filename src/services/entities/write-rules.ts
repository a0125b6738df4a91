// The rules that look at which fields a write sets.
import { isDeepStrictEqual } from 'node:util'
import { ok } from 'neverthrow'
import { passesRule, type Services, type Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { readField, toRecord } from '../../core/definition/present.js'
import { readableBy } from '../../core/definition/read-rule.js'
import { sameValue, shapeOfField } from '../../core/definition/values.js'
import { kindOf } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { attempt, Fault } from '../../core/errors/results.js'
import { isObject } from '../../core/helpers/objects.js'
import { itemShape, passesAny } from '../../core/lists/conditions.js'
import type { Ctx } from '../../core/request/ctx.js'

const differs = ({ model }: Entity, field: string, left: unknown, right: unknown): boolean =>
  !isDeepStrictEqual(left ?? null, right ?? null) && !sameValue(model.fields[field], left, right)

function unsaved(ctx: Ctx, values: Where): Row {
  const now = new Date().toISOString()
  const creatorId = ctx.user.unwrapOr(undefined)?.id ?? null
  return { ...values, id: '', version: 0, createdAt: now, updatedAt: now, creatorId }
}

/** A form may send a field back as it is. But where the caller cannot see it, that would confirm a guess. */
function leavesAlone(ctx: Ctx, entity: Entity, field: string, value: unknown, current?: Row): boolean {
  if (!current) return !differs(entity, field, value, entity.model.fields[field]?.makeDefault?.())
  const shown = entity.model.view.find(({ name }) => name === field)
  const isSeen = shown && (!shown.read || readField(shown, current, ctx) !== null)
  return isSeen === true && !differs(entity, field, value, current[field])
}

export async function refuseUnwritable(
  ctx: Ctx,
  entity: Entity,
  service: Services,
  input: unknown,
  values: Where,
  current?: Row,
): Promise<void> {
  if (ctx.isSystem || !isObject(input)) return
  for (const [field, rule] of Object.entries(entity.model.writable)) {
    if (!rule || input[field] === undefined || leavesAlone(ctx, entity, field, values[field], current))
      continue
    if (ctx.user.isErr() || !(await passesRule(ctx, rule, current ?? unsaved(ctx, values), service)))
      throw new Fault(errors.forbidden({ reason: `You may not set ${field}` }))
  }
}

/**
 * A record that changes its place must pass the create rule there. A reference or a text is a place if a rule looks
 * at it. Other values are mostly states, such as a draft's, so they count only if the record goes out of sight.
 */
export async function refuseMove(
  ctx: Ctx,
  entity: Entity,
  service: Services,
  changes: Where,
  current: Row,
): Promise<void> {
  const { access, fields } = entity.model
  const rule = access.create
  if (typeof rule !== 'function' || ctx.isSystem) return
  const changed = Object.keys(changes).filter((field) =>
    differs(entity, field, changes[field], current[field]),
  )
  if (changed.length === 0) return
  const moved = toRecord(entity, { ...current, ...changes })
  const readable = await readableBy(ctx, entity, service)
  const isInSight = passesAny(entity, moved, readable)
  const names = (field: string): boolean =>
    ['id', 'string'].includes(itemShape(shapeOfField(entity, field)).kind)
  if (isInSight && !changed.some(names)) return

  const lookedAt = new Set<string>()
  const watched = {}
  for (const field of Object.keys(fields)) {
    const get = (): unknown => {
      lookedAt.add(field)
      return moved[field]
    }
    Reflect.defineProperty(watched, field, { get, enumerable: field in moved })
  }
  const verdict = await attempt(async () => ok(await passesRule(ctx, rule, watched, service)))
  if (verdict.unwrapOr(false)) return
  const isRead = (field: string): boolean => readable.flat().some((test) => test.field === field)
  const place = changed.find((field) =>
    names(field) ? lookedAt.has(field) || isRead(field) : lookedAt.has(field) && isRead(field) && !isInSight,
  )
  // A rule that broke down may not have come as far as the field.
  if (verdict.isErr() && (place !== undefined || kindOf(verdict.error).status >= 500))
    throw new Fault(verdict.error)
  if (place !== undefined)
    throw new Fault(errors.forbidden({ reason: `You may not move this ${entity.name} to that ${place}` }))
}
