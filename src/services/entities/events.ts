import { readableBy } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { Fault, fromThrown, orThrow } from '../../core/errors/results.js'
import { passesAny } from '../../core/lists/conditions.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { Action } from '../../db/changes/live-feed.js'
import type { Database } from '../../db/database.js'

const MAX_WAITING_EVENTS = 5000

export interface EntityEvent {
  action: Action
  record: Row
}

/** The committed changes that the caller may see. Not a generator, whose `return()` would wait for the next event. */
export async function watchEntity(
  db: Database,
  entity: Entity,
  ctx: Ctx,
): Promise<AsyncIterableIterator<EntityEvent>> {
  orThrow(readableBy(ctx, entity))
  const waiting: EntityEvent[] = []
  let ending: { error?: AppError } | undefined
  let wake: (() => void) | undefined
  let stop: (() => void) | undefined = undefined

  const end = (error?: AppError): void => {
    ending ??= { error }
    waiting.length = 0
    stop?.()
    wake?.()
  }
  stop = await db.watch(entity, (action, row) => {
    try {
      // Asked for each event, since the caller's role may have changed.
      const record = toRecord(entity, row)
      if (!passesAny(entity, record, orThrow(readableBy(ctx, entity)))) return
      waiting.push({ action, record })
      if (waiting.length > MAX_WAITING_EVENTS)
        end(errors.unavailable({ reason: 'the subscriber fell too far behind' }))
      wake?.()
    } catch (thrown) {
      end(fromThrown(thrown))
    }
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
