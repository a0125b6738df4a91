// A record that changes its place must pass the create rule there. docs/entities.md says what counts as a place.
import { ok, type ResultAsync } from 'neverthrow'
import { passesRule, type Services, type Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import { readableBy } from '../../core/definition/read-rule.js'
import { memberOf, partsOf, type Shape } from '../../core/definition/shape.js'
import { shapeOfField } from '../../core/definition/values.js'
import { type AppError, kindOf } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { attempt, Fault } from '../../core/errors/results.js'
import { copyOf, isObject, mapValues, own, pickBy } from '../../core/helpers/objects.js'
import { itemShape } from '../../core/lists/conditions.js'
import type { Ctx } from '../../core/request/ctx.js'
import { sieveFor } from '../entities/reading.js'
import { differs } from './writable.js'
import type { Surroundings } from './write.js'

type Ask = (values: Where) => ResultAsync<boolean, AppError>

export const askingCreateRule =
  (ctx: Ctx, { model }: Entity, service: Services): Ask =>
  (values) =>
    attempt(async () =>
      ok(
        typeof model.access.create !== 'function' ||
          (await passesRule(ctx, model.access.create, values, service)),
      ),
    )

export const forbiddenMove = ({ name }: Entity, field: string): Fault =>
  new Fault(
    errors.forbidden({
      reason: `You may not move this ${name} to that ${field}`,
      entity: name,
      rule: `${name}.access.create`,
      field,
      why: 'the create rule refuses the record with this value',
    }),
  )

const holdsText = (shape: Shape): boolean =>
  ['string', 'id', 'json'].includes(shape.kind) || partsOf(shape).some(holdsText)

/** The texts and references of one value, at any depth, and all else of the other. */
function withTexts(shape: Shape, texts: unknown, rest: unknown): unknown {
  if (isObject(texts) && isObject(rest))
    return mapValues({ ...texts, ...rest }, (_, key) =>
      withTexts(memberOf(shape, key) ?? shape, own(texts, key), own(rest, key)),
    )
  return holdsText(shape) && typeof texts !== 'number' && typeof texts !== 'boolean' ? texts : rest
}

/**
 * A text or a reference whose change turns the rule's yes into a no. A state must not hide that, so it is tried in
 * the old state, the new one, and that of a new record.
 */
export async function turningField(
  entity: Entity,
  ask: Ask,
  from: Where,
  to: Where,
): Promise<string | undefined> {
  const { fields } = entity.model
  const blend = (texts: Where, rest: Where): Where =>
    pickBy(
      mapValues(fields, (shape, field) => copyOf(withTexts(shape, texts[field], rest[field]))),
      (value) => value !== undefined,
    )
  const says = async (values: Where): Promise<boolean> => {
    const verdict = await ask(values)
    if (verdict.isErr() && verdict.error.code === errors.unavailable.code) throw new Fault(verdict.error)
    return verdict.unwrapOr(false)
  }
  const moved = blend(to, from)
  const changed = Object.keys(fields).filter((field) => differs(entity, field, moved[field], from[field]))
  const fresh = mapValues(fields, ({ makeDefault }, field) => (makeDefault ? makeDefault() : from[field]))
  for (const state of changed.length > 0 ? [from, to, fresh] : []) {
    if (!(await says(blend(from, state))) || (await says(blend(to, state)))) continue
    for (const field of changed)
      if (!(await says(blend({ ...from, [field]: to[field] }, state)))) return field
    return changed[0]
  }
  return undefined
}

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
  app: Surroundings,
  ctx: Ctx,
  entity: Entity,
  changes: Where,
  current: Row,
): Promise<void> {
  const { access, fields, references } = entity.model
  if (typeof access.create !== 'function') return
  const changed = Object.keys(changes).filter((field) =>
    differs(entity, field, changes[field], current[field]),
  )
  const isText = (field: string): boolean => itemShape(shapeOfField(entity, field)).kind === 'string'
  const moved = toRecord(entity, { ...current, ...changes })
  const readable = await readableBy(ctx, entity, app)
  const isInSight = (await sieveFor(app, ctx).passing(entity, [moved], readable)).length > 0
  if (isInSight && !changed.some((field) => holdsText(shapeOfField(entity, field)))) return

  const ask = askingCreateRule(ctx, entity, app.service)
  const values = pickBy(moved, (_, field) => Object.hasOwn(fields, field))
  const verdict = await ask(copyOf(values))
  if (verdict.unwrapOr(false)) return
  const { watched, lookedAt } = watch(copyOf(values))
  await ask(watched).unwrapOr(false)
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
  const place = changed.find(isPlace) ?? (await turningField(entity, ask, current, values))
  // A rule that broke down may not have come as far as the field.
  if (verdict.isErr() && (place !== undefined || kindOf(verdict.error).status >= 500))
    throw new Fault(verdict.error)
  if (place !== undefined) throw forbiddenMove(entity, place)
}
