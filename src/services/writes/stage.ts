import type { Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import { forgetVerdicts } from '../../core/definition/read-rule.js'
import type { Ctx } from '../../core/request/ctx.js'
import { afterTransaction, onceCommitted, transactionOf } from '../../db/ctx-transaction.js'
import { type Change, versionAfter } from '../../db/store/store.js'
import type { Turn } from '../../db/store/turn.js'
import { requireVersion } from './checks.js'
import type { Surroundings } from './write.js'

/** Adds the changes to their commit. False when another writer came first. */
export async function stage(
  app: Surroundings,
  ctx: Ctx,
  turn: Turn,
  changes: readonly Change[],
): Promise<boolean> {
  // Whichever write of a wrapper's changes the record first must find the version that the wrapper's caller named.
  const open = ctx.within.expected.filter(
    ({ metIn }) => metIn === undefined || (metIn !== 'all' && metIn !== ctx.transaction),
  )
  const met = open.filter(({ id, ifVersion }) => {
    const before = changes.find((change) => change.id === id)?.before
    if (before) requireVersion(ifVersion, before)
    return before
  })
  const [{ entity, after } = {}] = changes
  if (entity && after && !ctx.transaction) ctx.within.tryShowing?.(entity, toRecord(entity, after))
  if (!(await app.send(ctx, turn, changes))) return false
  for (const expected of met) expected.metIn = ctx.transaction
  afterTransaction(ctx, () => {
    ctx.identity.meter.hasWritten = true
    for (const expected of met) expected.metIn = 'all'
  })
  onceCommitted(ctx, () => {
    for (const change of changes)
      if (!change.entity.model.isUnheard)
        ctx.identity.meter.noteWritten(change.entity.name, change.id, change.kind, versionAfter(change))
  })
  if (ctx.identity.verdicts)
    for (const each of new Set(changes.map((change) => change.entity))) forgetVerdicts(ctx, each)
  return true
}

/** The record as the write leaves it, which a listener may have changed again. */
export async function latest(app: Surroundings, ctx: Ctx, change: Change): Promise<Row> {
  const row = change.after ?? change.before
  const isOutdated = (transactionOf(ctx)?.versionOf(change) ?? 0) > row.version
  return toRecord(
    change.entity,
    (isOutdated && (await app.storeFor(ctx).get(change.entity, change.id))) || row,
  )
}
