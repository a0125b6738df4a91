import { setImmediate as endOfTurn } from 'node:timers/promises'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import { askReadRule } from '../../core/definition/read-rule.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { Fault, fromThrown } from '../../core/errors/results.js'
import type { Ctx } from '../../core/request/ctx.js'
import { requireScope } from '../../core/request/scopes.js'
import type { Heard } from '../../db/changes/notices.js'
import type { Database } from '../../db/database.js'
import type { Registry } from './registry.js'
import { eventsFor, type Sighting } from './sight.js'

const MAX_WAITING_EVENTS = 200_000
/** A burst may be large, but a backlog must not last. */
const BACKLOG = { events: 5000, ms: 60_000 }
const EVENTS_A_TURN = 100

export interface EntityEvent {
  action: Sighting['action']
  record: Row
}

/** The committed changes that the caller may see. Not a generator, whose `return()` would wait for the next event. */
export async function watchEntity(
  db: Database,
  registry: Registry,
  entity: Entity,
  ctx: Ctx,
  wantsOutOfSight: boolean,
): Promise<AsyncIterableIterator<EntityEvent>> {
  requireScope(ctx, entity.model.scopes.read)
  await askReadRule(ctx, entity, registry)
  const unjudged: Heard[][] = []
  /** Each list is reversed. */
  const waiting: Sighting[][] = []
  let [backlog, sent, keptUpAt] = [0, 0, 0]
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
    while (unjudged.length > 0) {
      const [{ length }, heard] = [unjudged, unjudged.flat()]
      const events = await eventsFor(registry, ctx, entity, heard, wantsOutOfSight)
      backlog -= heard.length - events.length
      if (unjudged.splice(0, length).length > 0 && events.length > 0) waiting.push(events.reverse())
      wake?.()
    }
  }
  stop = await db.feed.watch({
    table: entity.model.table,
    hear(heard) {
      if (backlog <= BACKLOG.events) keptUpAt = performance.now()
      if (backlog > MAX_WAITING_EVENTS || performance.now() - keptUpAt > BACKLOG.ms) {
        end(errors.unavailable({ reason: 'the subscriber fell too far behind' }))
        return
      }
      backlog += heard.length
      if (unjudged.push(heard) === 1) judge().catch((thrown: unknown) => end(fromThrown(thrown)))
    },
    onGap: () => end(errors.unavailable({ reason: 'this instance has missed changes' })),
  })

  if (ending) stop()

  const events: AsyncIterableIterator<EntityEvent> = {
    async next() {
      // A backlog must not hold up other requests.
      if ((sent += 1) % EVENTS_A_TURN === 0) await endOfTurn()
      while (!ending && waiting.length === 0) await new Promise<void>((resolve) => (wake = resolve))
      if (ending?.error) throw new Fault(ending.error)
      const event = waiting[0]?.pop()
      if (waiting[0]?.length === 0) waiting.shift()
      backlog -= 1
      return event
        ? { done: false, value: { action: event.action, record: toRecord(entity, event.row) } }
        : { done: true, value: event }
    },
    return() {
      end()
      return Promise.resolve({ done: true, value: undefined })
    },
    [Symbol.asyncIterator]: () => events,
  }
  return events
}
