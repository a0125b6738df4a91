// Which changes a subscriber is told of.
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import { askReadRule } from '../../core/definition/read-rule.js'
import { pickBy } from '../../core/helpers/objects.js'
import { hasJoin } from '../../core/lists/sieve.js'
import { Ctx, type Identity } from '../../core/request/ctx.js'
import type { Heard, Notice } from '../../db/changes/notices.js'
import { rowBefore, undo } from '../../db/changes/store-before.js'
import { addedFieldsOf } from '../accounts/define-user.js'
import { sieveFor } from './reading.js'
import type { Registry } from './registry.js'

/** Its row is shared between subscribers. */
export interface Sighting {
  action: Notice['action'] | 'outOfSight'
  row: Row
}

/** One answer of the rule, with the records that it follows references to. */
interface Sight {
  hasJoin: boolean
  passing: (records: Row[]) => Promise<Row[]>
}

/** One notice for all that a commit has done to a record, in the place of its last. */
function netChange(entity: Entity, { notice, commit }: Heard): Heard[] {
  const { before, after } = undo(commit, entity).get(notice.row.id) ?? {}
  const row = after ?? before
  if (!row || (after ? after.version !== notice.row.version : notice.action !== 'deleted')) return []
  const action = !after ? 'deleted' : before ? 'updated' : 'created'
  return [{ commit, notice: { ...notice, action, row, was: before } }]
}

/** What is there now is judged by the rule's answer now. What has gone, by its answer just before the commit. */
export async function eventsFor(
  registry: Registry,
  ctx: Ctx,
  entity: Entity,
  heard: Heard[],
  wantsOutOfSight: boolean,
): Promise<Sighting[]> {
  const ask = async (view: Partial<Identity>): Promise<Sight> => {
    const viewing = new Ctx(ctx.requestId, { ...ctx.identity, ...view })
    const [anyOf, sieve] = [await askReadRule(viewing, entity, registry), sieveFor(registry, viewing)]
    return { hasJoin: anyOf.some(hasJoin), passing: (records) => sieve.passing(entity, records, anyOf) }
  }
  const lookedAt = new Set<Entity>()
  const now = await ask({ undoneIn: (other) => (lookedAt.add(other), new Map()) })

  const looksAtChangesOf = (commit: readonly Notice[]): boolean =>
    now.hasJoin || [...lookedAt].some((other) => undo(commit, other).size > 0)

  const askBefore = async (commit: readonly Notice[]): Promise<Sight> => {
    const { entity: users } = registry.named('User')
    const was = undo(commit, users).get(ctx.identity.userId ?? '')?.before
    if (!was && !looksAtChangesOf(commit)) return now
    const isCallers = (_: unknown, field: string): boolean =>
      ['role', 'name', 'email', ...addedFieldsOf(users)].includes(field)
    const check: Identity['check'] = () =>
      ctx.user.map((user) => ({ ...user, ...pickBy(was ? toRecord(users, was) : {}, isCallers) }))
    return ask({ check, undoneIn: (other) => undo(commit, other) })
  }
  const answers = new Map<readonly Notice[], Sight>()
  const events: Sighting[] = []
  // Nothing says what such a rule would have answered in the midst of the commit.
  const records = heard
    .flatMap((each) => (looksAtChangesOf(each.commit) ? netChange(entity, each) : each))
    .map((each) => ({ ...each, record: toRecord(entity, each.notice.row) }))
  const inSight = new Set(
    await now.passing(
      records.filter(({ notice }) => notice.action !== 'deleted').map(({ record }) => record),
    ),
  )
  for (const { notice, commit, record } of records) {
    const { action } = notice
    if (inSight.has(record)) events.push({ action, row: notice.row })
    else if (action === 'deleted' || (action === 'updated' && wantsOutOfSight)) {
      const before = answers.get(commit) ?? (await askBefore(commit))
      answers.set(commit, before)
      const row = rowBefore(notice)
      // If this same commit has brought it into sight, the subscriber has just been told of it.
      const isNew = undo(commit, entity).get(record.id)?.before?.version !== row?.version
      const was = row ? [toRecord(entity, row)] : []
      if ((await before.passing(was)).length > 0 || (isNew && (await now.passing(was)).length > 0))
        events.push({ action: action === 'deleted' ? action : 'outOfSight', row: notice.row })
    }
  }
  return events
}
