import { isDeepStrictEqual } from 'node:util'
import { askRule, ruleContext, type Services, type Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { readField } from '../../core/definition/present.js'
import { sameValue } from '../../core/definition/values.js'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { copyOf, isObject, pickBy } from '../../core/helpers/objects.js'
import type { Ctx, Identity } from '../../core/request/ctx.js'

export const differs = ({ model }: Entity, field: string, left: unknown, right: unknown): boolean =>
  !isDeepStrictEqual(left ?? null, right ?? null) && !sameValue(model.fields[field], left, right)

export function unsaved(ctx: Ctx, values: Where): Row {
  const now = new Date().toISOString()
  const creatorId = ctx.user.unwrapOr(undefined)?.id ?? null
  return { ...values, id: '', version: 0, createdAt: now, updatedAt: now, creatorId }
}

const MAX_DEFAULTS = 1000

/** The defaults that a request has been given. An override hands them back as if they were input. */
const givenDefaults = new WeakMap<Identity, unknown[]>()

/** A form may send a field back as it is. But where the caller cannot see it, that would confirm a guess. */
function leavesAlone(ctx: Ctx, entity: Entity, field: string, value: unknown, current?: Row): boolean {
  if (!current) {
    const defaults = givenDefaults.get(ctx.identity) ?? []
    return (
      !differs(entity, field, value, entity.model.fields[field]?.makeDefault?.()) ||
      defaults.some((given) => isDeepStrictEqual(given, [entity.name, field, value]))
    )
  }
  const shown = entity.model.view.find(({ name }) => name === field)
  const isSeen = shown && (!shown.read || readField(shown, copyOf(current), ctx) !== null)
  return isSeen === true && !differs(entity, field, value, current[field])
}

/** The record where it is, and where its new references put it. */
function placesOf(entity: Entity, current: Row, changes: Where, guarded: string): Row[] {
  // A rule on a reference itself says who may move the record from where it is.
  const moves = pickBy(
    changes,
    (value, field) =>
      field !== guarded && field in entity.model.references && differs(entity, field, value, current[field]),
  )
  return Object.keys(moves).length > 0 ? [current, { ...current, ...moves }] : [current]
}

export async function refuseUnwritable(
  ctx: Ctx,
  entity: Entity,
  service: Services,
  input: unknown,
  values: Where,
  current?: Row,
): Promise<void> {
  if (!isObject(input)) return
  for (const [field, rule] of Object.entries(entity.model.writable)) {
    if (!rule || (current && input[field] === undefined)) continue
    if (input[field] === undefined) {
      const defaults = givenDefaults.get(ctx.identity) ?? []
      if (defaults.push([entity.name, field, values[field]]) > MAX_DEFAULTS) defaults.shift()
      givenDefaults.set(ctx.identity, defaults)
    } else if (!leavesAlone(ctx, entity, field, values[field], current)) {
      const context = { ...ruleContext(ctx, service), value: copyOf(values[field]) }
      for (const subject of current ? placesOf(entity, current, values, field) : [unsaved(ctx, values)]) {
        const why = ctx.user.isErr()
          ? 'the caller is not logged in'
          : await askRule(ctx, rule, copyOf(subject), context)
        if (why === undefined) continue
        const grounds = {
          entity: entity.name,
          id: current?.id,
          rule: `${entity.name}.writable.${field}`,
          field,
          why,
        }
        throw new Fault(errors.forbidden({ reason: `You may not set ${field}`, ...grounds }))
      }
    }
  }
}
