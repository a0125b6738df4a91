// Going back to a version. It is an ordinary update.
import type { Row } from '../core/definition/entity.js'
import type { WriteOptions } from '../core/definition/service.js'
import { fieldsOf } from '../core/definition/shape.js'
import { errors } from '../core/errors/errors.js'
import { Fault, orThrow } from '../core/errors/results.js'
import type { Recalled } from '../services/entities/snapshots.js'
import { differs } from '../services/writes/writable.js'
import { cutOffOf, entriesOf } from './rows.js'
import { statesOf } from './timeline.js'
import { isShown, type Subject, type Viewer } from './viewer.js'

export const doesNotFit = (entity: string, field: string): Fault =>
  new Fault(
    errors.conflict({
      reason: `${entity}.${field} has changed its definition, and cannot hold the value that it had then`,
      fields: [field],
    }),
  )

/** A version is in the entry that made it, and in the one that replaced it. */
async function versionOf(viewer: Viewer, { record }: Subject, version: number): Promise<Recalled> {
  const { registry, ctx, entity } = viewer
  if (version === record.version) return { record, misfits: [] }
  const found = (await entriesOf(registry.storeFor(ctx), record.id, 2, version + 2))
    .filter(({ row }) => row.createdAt >= cutOffOf(entity))
    .flatMap((entry) => Object.values(statesOf(entity, entry)))
    .find((state: Recalled | undefined) => state?.record.version === version)
  if (found && (await viewer.seen([found.record])).size > 0) return found
  const why = found ? 'the read rule hides this version' : 'it is not kept, or it is that of a delete'
  throw new Fault(errors.notFound({ entity: 'Version', id: record.id, why }))
}

/** It sets the fields that the caller sees in that version and that an update takes. The others stay. */
export async function goBackTo(
  viewer: Viewer,
  subject: Subject,
  version: number,
  options: WriteOptions,
): Promise<Row> {
  const { registry, ctx, entity } = viewer
  const { record: then, misfits } = await versionOf(viewer, subject, version)
  const open = fieldsOf(entity.model.update.client)
  const names = subject.fields
    .filter((field) => Object.hasOwn(open, field.name) && field.name !== 'creatorId')
    .filter((field) => isShown(viewer, field, then))
    .map(({ name }) => name)
  const misfit = names.find((name) => misfits.includes(name))
  if (misfit !== undefined) throw doesNotFit(entity.name, misfit)
  const changes = names
    .filter((name) => differs(entity, name, then[name], subject.record[name]))
    .map((name) => [name, then[name] ?? null])
  const { service } = registry.named(entity.name)
  return orThrow(
    await service.update(ctx.inside({ earlier: then }), then.id, Object.fromEntries(changes), options),
  )
}
