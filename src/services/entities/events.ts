import type { Services } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import { askReadRule } from '../../core/definition/read-rule.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { Fault, fromThrown } from '../../core/errors/results.js'
import { passesAny } from '../../core/lists/conditions.js'
import type { Ctx } from '../../core/request/ctx.js'
import { requireScope } from '../../core/request/scopes.js'
import type { Action } from '../../db/changes/live-feed.js'
import type { Database } from '../../db/database.js'

const MAX_WAITING_EVENTS = 5000
// One transaction's events come at once, and most may be hidden from the caller.
const MAX_UNJUDGED_EVENTS = 100_000

export interface EntityEvent {
  action: Action
  record: Row
}

/** The committed changes that the caller may see. Not a generator, whose `return()` would wait for the next event. */
export async function watchEntity(
  db: Database,
  entity: Entity,
  ctx: Ctx,
  service: Services,
): Promise<AsyncIterableIterator<EntityEvent>> {
  requireScope(ctx, entity.model.scopes.read)
  await askReadRule(ctx, entity, service)
  const unjudged: EntityEvent[] = []
  const waiting: EntityEvent[] = []
  let ending: { error?: AppError } | undefined
  let wake: (() => void) | undefined
  let stop: (() => void) | undefined = undefined

  const end = (error?: AppError): void => {
    ending ??= { error }
    waiting.length = unjudged.length = 0
    stop?.()
    wake?.()
  }
  /** The rule is asked anew after events have come, since a role or a team may have changed. They share its answer. */
  const judge = async (): Promise<void> => {
    while (!ending && unjudged.length > 0) {
      const { length } = unjudged
      const readable = await askReadRule(ctx, entity, service)
      for (const { action, record: row } of unjudged.splice(0, length)) {
        const record = toRecord(entity, row)
        if (passesAny(entity, record, readable)) waiting.push({ action, record })
      }
      wake?.()
    }
  }
  stop = await db.watch(entity, (action, record) => {
    const isFirst = unjudged.push({ action, record }) === 1
    if (waiting.length > MAX_WAITING_EVENTS || unjudged.length > MAX_UNJUDGED_EVENTS)
      end(errors.unavailable({ reason: 'the subscriber fell too far behind' }))
    else if (isFirst) judge().catch((thrown: unknown) => end(fromThrown(thrown)))
  })

  if (ending) stop()

  const events: AsyncIterableIterator<EntityEvent> = {
    async next() {
      while (!ending && waiting.length === 0) await new Promise<void>((resolve) => (wake = resolve))
      if (ending?.error) throw new Fault(ending.error)
      const value = waiting.shift()
      return value ? { done: false, value } : { done: true, value }
    },
    return() {
      end()
      return Promise.resolve({ done: true, value: undefined })
    },
    [Symbol.asyncIterator]: () => events,
  }
  return events
}
