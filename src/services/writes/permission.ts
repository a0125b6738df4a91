// The rules for writes, which may follow a reference.
import { permit, permitNamed, type Where, type WriteRule } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { readableBy } from '../../core/definition/read-rule.js'
import { parentOf, Via } from '../../core/definition/via.js'
import { errors, type Grounds } from '../../core/errors/errors.js'
import { Fault, fromThrown } from '../../core/errors/results.js'
import { copyOf } from '../../core/helpers/objects.js'
import type { Ctx } from '../../core/request/ctx.js'
import { visible } from '../entities/reading.js'
import type { Surroundings } from './write.js'

type Deed = 'create' | 'update' | 'delete'

export const groundsOf = ({ name }: Entity, deed: Deed, id?: string): Grounds => ({
  entity: name,
  id,
  rule: `${name}.access.${deed}`,
})

const REFUSALS: string[] = [errors.forbidden.code, errors.notFound.code]

/** Throws a `Fault` unless the caller passes. A rule gets a copy, so that the write goes by what was read. */
export async function permitWrite<Subject extends Where>(
  app: Surroundings,
  ctx: Ctx,
  entity: Entity,
  rule: WriteRule<Subject> | Via | undefined,
  subject: Subject,
  grounds: Grounds,
): Promise<void> {
  if (!(rule instanceof Via)) return permit(ctx, rule, copyOf(subject), app.service, grounds)
  if (ctx.isSystem) return
  permitNamed(ctx, 'user', grounds)
  const [{ field }, parent] = [rule, parentOf(entity, rule, app.entityNamed)]
  const parentId = subject[field]
  if (typeof parentId !== 'string')
    throw new Fault(errors.forbidden({ ...grounds, field, why: 'the reference has no value' }))
  try {
    const [conditions, row] = [
      await readableBy(ctx, parent, app),
      await app.referredIn(ctx).get(parent, parentId),
    ]
    const record = await visible(app, ctx, parent, conditions, parentId, row)
    await permitWrite(
      app,
      ctx,
      parent,
      parent.model.access.update,
      record,
      groundsOf(parent, 'update', parentId),
    )
  } catch (thrown) {
    const cause = fromThrown(thrown)
    if (!REFUSALS.includes(cause.code)) throw thrown
    throw new Fault(
      errors.forbidden({ ...grounds, field, why: `the caller may not update that ${parent.name}`, cause }),
    )
  }
}

/** A record that gets another parent must be allowed there too. */
export async function permitNewParent(
  app: Surroundings,
  ctx: Ctx,
  entity: Entity,
  changes: Where,
  before: Row,
): Promise<void> {
  for (const deed of ['create', 'update'] as const) {
    const rule = entity.model.access[deed]
    if (rule instanceof Via && rule.field in changes && changes[rule.field] !== (before[rule.field] ?? null))
      await permitWrite(app, ctx, entity, rule, changes, groundsOf(entity, deed, before.id))
  }
}
