// From a commit's changes to their deliveries, and from a delivery to what its reader may see.
import { z } from 'zod'
import type { Entity, Row } from '../core/definition/entity.js'
import { presentRecord, toRecord } from '../core/definition/present.js'
import { askReadRule } from '../core/definition/read-rule.js'
import { Via } from '../core/definition/via.js'
import { toMarkedJson } from '../core/helpers/marked-json.js'
import { type Join, type Tests, valuesIn } from '../core/lists/conditions.js'
import { Sieve } from '../core/lists/sieve.js'
import type { Ctx } from '../core/request/ctx.js'
import { type Change, versionAfter } from '../db/store/store.js'
import { tablesOf } from '../history/rows.js'
import { deleteOf, isShown } from '../history/viewer.js'
import { originOf } from '../jobs/enqueue.js'
import { adding } from '../jobs/rows.js'
import type { Registry } from '../services/entities/registry.js'
import { recall, snapshotOf, snapshotSchema } from '../services/entities/snapshots.js'
import type { Subscribers } from './subscribers.js'
import { eventOf, jobNameOf } from './webhook.js'

const MAX_PARENTS = 20

const eventSchema = z.object({
  entity: z.string(),
  table: z.string(),
  kind: z.string(),
  record: snapshotSchema,
  /** Those that went in the same commit. A rule that follows a reference finds them nowhere else. */
  parents: z.array(snapshotSchema),
})

type Event = z.output<typeof eventSchema>

function deletedParents(change: Change, deleted: ReadonlyMap<string, Change>): Event['parents'] {
  const { read } = change.entity.model.access
  const found = new Set(read instanceof Via || typeof read === 'function' ? [change] : [])
  for (const { entity, before } of found)
    for (const id of Object.keys(entity.model.references).flatMap((field) => valuesIn(before?.[field]))) {
      const parent = deleted.get(String(id))
      if (parent && found.size <= MAX_PARENTS) found.add(parent)
    }
  return [...found].slice(1).flatMap(({ entity, before }) => (before ? [snapshotOf(entity, before)] : []))
}

/** The rule is asked when a delivery is made, so that it holds up no write. */
export function deliveriesOf(
  registry: Registry,
  subscribers: Subscribers,
  ctx: Ctx,
  changes: readonly Change[],
): Change[] {
  if (subscribers.active.size === 0) return []
  const deleted = new Map(changes.filter(({ after }) => !after).map((change) => [change.id, change]))
  return changes.flatMap((change) => {
    const { entity, kind, id, before, after } = change
    const webhooks = registry.served.has(entity.name) ? subscribers.to(change) : []
    if (webhooks.length === 0) return []
    const event: Event = {
      ...{ entity: entity.name, table: entity.model.table, kind },
      record: snapshotOf(entity, after ?? before),
      parents: after ? [] : deletedParents(change, deleted),
    }
    const job = { ...originOf(ctx), input: toMarkedJson([event]), label: eventOf(entity, kind) }
    return webhooks.flatMap((webhook) =>
      adding({ ...job, name: jobNameOf(webhook.id), series: webhook.id + id, place: versionAfter(change) }),
    )
  })
}

/** As it is stored, or else as it was deleted, if its history has that. */
async function latestOf(registry: Registry, ctx: Ctx, entity: Entity, id: string): Promise<Row | undefined> {
  const stored = await registry.storeFor(ctx).get(entity, id)
  if (stored || !entity.model.history) return stored && toRecord(entity, stored)
  const deleted = await deleteOf({ registry, ctx, entity }, id)
  return deleted && recall(entity, deleted.snapshot).record
}

/** Any record would meet it, so one that has gone has met it. */
const asksNothing = (test: Tests[number]): test is Join =>
  test.op === 'join' && test.anyOf.some((tests) => tests.every(asksNothing))

/** Nothing unless `reader` may read the record, both as the event has it and as it is now. */
export async function messageFor(
  registry: Registry,
  reader: Ctx,
  input: unknown,
): Promise<{ type: string; data: object } | undefined> {
  const event = eventSchema.parse(input)
  const entity = registry.entities.find((each) => tablesOf(each).includes(event.table))
  if (!entity) throw new Error(`This instance serves no ${event.entity}`)
  const { record } = recall(entity, event.record)
  const find = async (target: Entity, id: string): Promise<Row | undefined> => {
    const parent = event.parents.find(({ row }) => row.id === id)
    return parent ? recall(target, parent).record : latestOf(registry, reader, target, id)
  }
  const rule = await askReadRule(reader, entity, registry)
  const now = (await latestOf(registry, reader, entity, record.id)) ?? record
  const sieve = new Sieve((target, ids) => Promise.all(ids.map((id) => find(target, id))))
  for (const join of rule.flat().filter(asksNothing))
    for (const id of new Set([record, now].flatMap((state) => valuesIn(state[join.field]))))
      if (typeof id === 'string' && !(await find(join.target, id))) sieve.noteMet(join, [id])
  if ((await sieve.passing(entity, [record, now], rule)).length < 2) return undefined
  const hiddenNow = entity.model.view.filter((field) => !isShown({ ctx: reader }, field, now))
  return {
    type: eventOf({ name: event.entity }, event.kind),
    data: {
      ...presentRecord(entity, record, reader, registry),
      ...Object.fromEntries(hiddenNow.map(({ name }) => [name, null])),
    },
  }
}
