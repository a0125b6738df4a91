// A deleted record that comes back passes the wrappers, the create rule and the listeners. Its values were valid when
// they were stored, so they meet no validator, no `writable` and no `beforeSave` again.
import type { Revived } from '../../core/request/ctx.js'
import { type Change, creation } from '../../db/store/store.js'
import type { Write } from './write.js'

/** The record that this creation brings back, and after it those that come along. */
export function revivedBy(write: Write): readonly Revived[] | undefined {
  const { origin } = write.ctx.within
  const isIts = write.kind === 'created' && origin?.entity.name === write.entity.name
  return isIts && (origin.takenBy ?? write) === write && origin.revived
    ? [...origin.revived.values()]
    : undefined
}

/**
 * The listeners of a delete could not change what it took, so those of its undoing must not either. A total would count
 * each of its parts twice.
 */
export const isComingBack = ({ ctx: { within }, kind, id = '' }: Write): boolean =>
  kind === 'updated' && within.causes.length > 0 && within.origin?.revived?.has(id) === true

/** Later creations with the same `Ctx`, as by a listener, are new records. */
export function takeRevived(write: Write): Change[] | undefined {
  const [revived, { origin }] = [revivedBy(write), write.ctx.within]
  if (revived && origin) origin.takenBy = write
  return revived?.map(({ entity, row, links }) => ({ ...creation(entity, row), links }))
}
