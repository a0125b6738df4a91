// A record's versions, as one caller may see them.
import { z } from 'zod'
import type { Entity, Row } from '../core/definition/entity.js'
import { present } from '../core/definition/present.js'
import type { Page } from '../core/definition/service.js'
import { idSchema } from '../core/definition/shape.js'
import { Fault } from '../core/errors/results.js'
import { tooManyExamined } from '../core/lists/budget.js'
import { budgetOf } from '../services/entities/list-query.js'
import { recall, type Recalled } from '../services/entities/snapshots.js'
import { differs } from '../services/writes/writable.js'
import { changeKind, cutOffOf, entriesOf, type Entry } from './rows.js'
import { isShown, type Subject, type Viewer } from './viewer.js'

export const versionSchema = z.object({
  version: z.int(),
  kind: changeKind.describe('A record that is brought back is created again.'),
  at: z.iso.datetime(),
  userId: idSchema().nullable(),
  requestId: z.string().nullable().describe('Null for the first version.'),
  changes: z
    .json()
    .describe('By field: { from, to }. There is no from where the caller could not read the version before.'),
})

export type ShownVersion = Omit<z.output<typeof versionSchema>, 'changes'> & { changes: unknown }

interface Step extends Omit<ShownVersion, 'changes'> {
  before?: Row
  after?: Row
}

export function statesOf(
  entity: Entity,
  { kind, snapshot, changed }: Entry,
): { before?: Recalled; after?: Recalled } {
  const known = recall(entity, snapshot)
  if (kind === 'created') return { after: known }
  const after = changed && recall(entity, { ...snapshot, row: { ...snapshot.row, ...changed } })
  return { before: known, after }
}

function stepOf(entity: Entity, entry: Entry): Step {
  const { number: version, kind, requestId, row } = entry
  const { before, after } = statesOf(entity, entry)
  const at = (kind === 'updated' && after?.record.updatedAt) || row.createdAt
  return { version, kind, at, userId: row.creatorId, requestId, before: before?.record, after: after?.record }
}

const creationOf = (after: Row): Step => ({
  ...{ version: 1, kind: 'created', at: after.createdAt, userId: after.creatorId, requestId: null },
  after,
})

/** A page at a time, newest first. */
async function* stepsOf(viewer: Viewer, record: Row, size: number, from?: number): AsyncGenerator<Step[]> {
  const { registry, ctx, entity } = viewer
  const [store, budget] = [registry.storeFor(ctx), budgetOf(ctx)]
  for (let below = from; ;) {
    const steps = (await entriesOf(store, record.id, size, below)).map((entry) => stepOf(entity, entry))
    yield steps
    if (steps.length < size) break
    if ((budget.left -= size) < 0) throw new Fault(tooManyExamined())
    below = steps.at(-1)?.version
  }
  const [second] = await entriesOf(store, record.id, 1, 3)
  const first = second ? statesOf(entity, second).before?.record : record
  if (first?.version === 1 && from !== 1) yield [creationOf(first)]
}

function changesIn(viewer: Viewer, { fields }: Subject, { before, after }: Step, seen: Set<Row>): object {
  const { registry, ctx, entity } = viewer
  const changes = fields.flatMap((field) => {
    const { name, shape } = field
    const isChanged = before
      ? after && differs(entity, name, before[name], after[name])
      : name !== 'creatorId'
    if (!after || !isChanged || !isShown(viewer, field, after)) return []
    const [from = null, to = null] = [before, after].map((state) =>
      present(shape, state?.[name], ctx, registry, { entity, id: after.id }),
    )
    if (!before) return to === null ? [] : [[name, { from, to }] as const]
    return [[name, seen.has(before) && isShown(viewer, field, before) ? { from, to } : { to }] as const]
  })
  return Object.fromEntries(changes)
}

export async function timelineOf(
  viewer: Viewer,
  subject: Subject,
  limit: number,
  after?: number,
): Promise<Page<ShownVersion>> {
  const [items, cutOff] = [new Array<ShownVersion>(), cutOffOf(viewer.entity)]
  // Who changes a record is most often who made it.
  const showsUsers = subject.fields.some(({ name }) => name === 'creatorId')
  for await (const steps of stepsOf(viewer, subject.record, limit + 1, after)) {
    const seen = await viewer.seen(
      steps.flatMap((step) => [step.before, step.after].filter((state) => !!state)),
    )
    for (const step of steps) {
      const { version, kind, at, userId, requestId } = step
      const state = step.after ?? step.before
      if (at < cutOff) return { items }
      if (!state || !seen.has(state)) continue
      if (items.length === limit) return { items, next: String(items.at(-1)?.version) }
      const changes = changesIn(viewer, subject, step, seen)
      items.push({ version, kind, at, userId: showsUsers ? userId : null, requestId, changes })
    }
  }
  return { items }
}
