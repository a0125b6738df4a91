// A record that changes its place must pass the create rule there. docs/entities.md says what counts as a place.
import { ok } from 'neverthrow'
import { passesRule, type Services, type Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import { readableBy } from '../../core/definition/read-rule.js'
import { shapeOfField } from '../../core/definition/values.js'
import { kindOf } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { attempt, Fault } from '../../core/errors/results.js'
import { pickBy } from '../../core/helpers/objects.js'
import { itemShape, passesAny } from '../../core/lists/conditions.js'
import type { Ctx } from '../../core/request/ctx.js'
import { differs } from './writable.js'

/** The values, and the names that are asked for. A copy of them all, as by a spread, asks for none in particular. */
function watch(values: Where): { watched: Where; lookedAt: Set<string | symbol> } {
  const lookedAt = new Set<string | symbol>()
  let isCopied = false
  const watched = new Proxy(values, {
    ownKeys(target) {
      isCopied = true
      return Reflect.ownKeys(target)
    },
    get(target, field): unknown {
      if (!isCopied) lookedAt.add(field)
      return Reflect.get(target, field)
    },
  })
  return { watched, lookedAt }
}

export async function refuseMove(
  ctx: Ctx,
  entity: Entity,
  service: Services,
  changes: Where,
  current: Row,
): Promise<void> {
  const { access, fields, references } = entity.model
  const rule = access.create
  if (typeof rule !== 'function' || ctx.isSystem) return
  const changed = Object.keys(changes).filter((field) =>
    differs(entity, field, changes[field], current[field]),
  )
  const isText = (field: string): boolean => itemShape(shapeOfField(entity, field)).kind === 'string'
  const moved = toRecord(entity, { ...current, ...changes })
  const readable = await readableBy(ctx, entity, service)
  const isInSight = passesAny(entity, moved, readable)
  if (isInSight && !changed.some((field) => field in references || isText(field))) return

  const { watched, lookedAt } = watch(pickBy(moved, (_, field) => Object.hasOwn(fields, field)))
  const verdict = await attempt(async () => ok(await passesRule(ctx, rule, watched, service)))
  if (verdict.unwrapOr(false)) return
  const isPlace = (field: string): boolean => {
    const decidesSight = readable.flat().some((test) => test.field === field)
    const to = references[field]?.to
    // A rule may say no before it comes to a reference. One to a user is mostly an assignee, and no place.
    if (to !== undefined) return to !== 'User' || lookedAt.has(field)
    // Other values are mostly states, such as a draft's.
    return isText(field)
      ? lookedAt.has(field) || decidesSight
      : lookedAt.has(field) && decidesSight && !isInSight
  }
  const place = changed.find(isPlace)
  // A rule that broke down may not have come as far as the field.
  if (verdict.isErr() && (place !== undefined || kindOf(verdict.error).status >= 500))
    throw new Fault(verdict.error)
  if (place !== undefined)
    throw new Fault(errors.forbidden({ reason: `You may not move this ${entity.name} to that ${place}` }))
}
