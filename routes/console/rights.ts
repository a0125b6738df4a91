// What the pages offer a caller. The public API checks each request again.
import { passesNamed, passesRule } from '../../src/core/definition/access.js'
import type { Entity } from '../../src/core/definition/entity.js'
import { readableBy } from '../../src/core/definition/read-rule.js'
import { Via } from '../../src/core/definition/via.js'
import { orThrow } from '../../src/core/errors/results.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { existing } from '../../src/services/entities/reading.js'
import type { Registry } from '../../src/services/entities/registry.js'
import { load } from '../../src/services/writes/checks.js'
import { unsaved } from '../../src/services/writes/writable.js'
import type { RoutedEntity } from '../resource-routes.js'
import type { Rights } from './contract.js'
import { holds, limitsOn } from './limits.js'

/** After a failure the link stays, so that the list can show the error. */
export const mayRead = (ctx: Ctx, registry: Registry, entity: Entity): Promise<boolean> =>
  holds(async () => (await readableBy(ctx, entity, registry)).length > 0, true)

/** False only if the caller would be refused whatever the record. */
export async function mayTry(
  ctx: Ctx,
  { service }: Registry,
  { model }: Entity,
  deed: 'create' | 'update',
): Promise<boolean> {
  const rule = model.access[deed]
  const user = orThrow(ctx.user)
  if (rule instanceof Via) return true
  if (typeof rule !== 'function') return rule === 'public' || passesNamed(user, rule, { creatorId: user.id })
  // Of one that looks at the input, only a try can tell.
  return rule.length !== 1 || holds(() => passesRule(ctx, rule, unsaved(ctx, {}), service), true)
}

/** Whether there could be a record for which the rule holds. */
export function mayEver(ctx: Ctx, { model }: Entity, deed: 'update' | 'delete'): boolean {
  const [rule, user] = [model.access[deed], orThrow(ctx.user)]
  return (
    rule instanceof Via ||
    typeof rule === 'function' ||
    rule === 'public' ||
    passesNamed(user, rule, { creatorId: user.id })
  )
}

export async function rightsOn(
  ctx: Ctx,
  registry: Registry,
  { entity, operations }: RoutedEntity,
  id: string,
): Promise<Rights> {
  const limits = await limitsOn(ctx, registry, entity, await existing(registry, ctx, entity, id))
  const may = (operation: 'update' | 'delete'): Promise<boolean> =>
    holds(() => operations.includes(operation) && load(registry, { ctx, entity, kind: `${operation}d`, id }))
  return { update: await may('update'), delete: await may('delete'), ...limits }
}
