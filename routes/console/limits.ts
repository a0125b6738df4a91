// Which fields and items a form may offer.
import { ok } from 'neverthrow'
import { askRule, ruleContext, type Where } from '../../src/core/definition/access.js'
import type { Entity, Row } from '../../src/core/definition/entity.js'
import { fieldsOf, isNullable, mayBeAbsent } from '../../src/core/definition/shape.js'
import { validate } from '../../src/core/definition/validation.js'
import { attempt, orThrow } from '../../src/core/errors/results.js'
import { copyOf, mapValues, own } from '../../src/core/helpers/objects.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { isUserEntity } from '../../src/services/accounts/define-user.js'
import { needsAdmin } from '../../src/services/accounts/users.js'
import type { Registry } from '../../src/services/entities/registry.js'
import { unknownReferences } from '../../src/services/writes/checks.js'
import { unsaved } from '../../src/services/writes/writable.js'
import type { Limits } from './contract.js'

/** A rule that fails gives `otherwise`, so that it takes no whole page down. */
export const holds = (rule: () => unknown, otherwise = false): Promise<boolean> =>
  attempt(async () => ok(Boolean(await rule()))).unwrapOr(otherwise)

/** Of a field's values, those that the caller may change it to. Of other kinds than choices, only its present one is at hand. */
async function allowedValues(
  ctx: Ctx,
  { service }: Registry,
  entity: Entity,
  record: Row,
  field: string,
): Promise<unknown[]> {
  const [shape, rule, isNew] = [
    entity.model.fields[field],
    entity.model.writable[field],
    record.version === 0,
  ]
  const choices =
    shape?.kind === 'enum' ? shape.values : shape?.kind === 'boolean' ? [true, false] : undefined
  const values = choices
    ? [...choices, ...(shape && isNullable(shape) ? [null] : [])].filter(
        (each) => each !== (record[field] ?? null),
      )
    : [record[field]]
  const isNoAdmin = isUserEntity(entity) && orThrow(ctx.user).role !== 'ADMIN'
  const allowed: unknown[] = []
  for (const value of values) {
    if (isNoAdmin && needsAdmin(field, value, isNew ? undefined : record)) continue
    const subject = copyOf(isNew ? { ...record, [field]: value } : record)
    const context = { ...ruleContext(ctx, service), value }
    // On a record that is still being typed, a rule may fail for what is missing.
    if (await holds(async () => !rule || !(await askRule(ctx, rule, subject, context)), isNew))
      allowed.push(value)
  }
  return allowed
}

async function writableLimits(
  ctx: Ctx,
  registry: Registry,
  entity: Entity,
  recordFor: (field: string) => Row,
): Promise<Limits> {
  const limits: Limits = { locked: [], items: {} }
  for (const field of Object.keys(entity.model.writable)) {
    const [shape, record] = [entity.model.fields[field], recordFor(field)]
    const allowed = await allowedValues(ctx, registry, entity, record, field)
    if (allowed.length === 0) limits.locked.push(field)
    if (shape?.kind === 'enum')
      limits.items[field] = shape.values.filter((item) => item === record[field] || allowed.includes(item))
  }
  return limits
}

/** Besides what the caller cannot set, it locks what they would overwrite unseen. */
export async function limitsOn(ctx: Ctx, registry: Registry, entity: Entity, record: Row): Promise<Limits> {
  const limits = await writableLimits(ctx, registry, entity, () => record)
  for (const { name, isVisible } of entity.model.view)
    if (isVisible && !(await holds(() => isVisible(orThrow(ctx.user), record)))) limits.locked.push(name)
  return limits
}

/** The rules get only those of the typed values that a create would let through to them. */
export async function limitsOnNew(
  ctx: Ctx,
  registry: Registry,
  entity: Entity,
  typed: Where,
): Promise<Limits> {
  const fields = fieldsOf(entity.model.create.client)
  const write = { ctx, entity, kind: 'created', input: typed } as const
  const defaults = mapValues(entity.model.fields, ({ makeDefault }) => makeDefault?.() ?? null)
  const values = { ...defaults }
  for (const [name, shape] of Object.entries(fields)) {
    const given = own(typed, name)
    if (given === undefined || given === null) continue
    const knownIssues = await unknownReferences(registry, write, name, given, [])
    values[name] = (await validate(shape, given, { knownIssues })).unwrapOr(null) ?? defaults[name] ?? null
  }
  // What was typed into a field does not decide whether it is offered.
  const { locked, items } = await writableLimits(ctx, registry, entity, (field) =>
    unsaved(ctx, { ...values, [field]: defaults[field] }),
  )
  // No record can be made without a required field, so that stays, and the service says why it refuses.
  return { items, locked: locked.filter((name) => fields[name] && mayBeAbsent(fields[name])) }
}
