import type { Services, Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import type { WriteOptions } from '../../core/definition/service.js'
import type { EntityNamed } from '../../core/definition/via.js'
import { LOST_RACE } from '../../core/helpers/retry.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { Commits } from '../../db/commits.js'
import type { Change, RecordKey, Store } from '../../db/store/store.js'
import type { Turn } from '../../db/store/turn.js'
import { authorize, load, validate } from './checks.js'
import { type Dependent, expand } from './expand.js'
import { append, type Listeners, needsTransaction, react } from './listeners.js'
import { prepare } from './prepare.js'
import { isComingBack, takeRevived } from './revival.js'
import { latest, stage } from './stage.js'

/** What a caller asks for. */
export interface Write {
  ctx: Ctx
  entity: Entity
  kind: Change['kind']
  id?: string
  input?: unknown
  options?: WriteOptions
  /** The record is the caller's own account, which needs no rule to be read and updated. */
  isOwn?: boolean
  /** For records that the same commit changes: whether each exists after it. */
  outlook?: ReadonlyMap<string, boolean>
}

/** What a write needs of its app. */
export interface Surroundings {
  commits: Commits
  service: Services
  listeners: Listeners
  /** For a caller who holds `User`: the app may have added to it. */
  current: (entity: Entity) => Entity
  entityNamed: EntityNamed
  storeFor: (ctx: Ctx) => Store
  /** Where the records are that references lead to. */
  referredIn: (ctx: Ctx) => Store
  send: (ctx: Ctx, turn: Turn, changes: readonly Change[]) => Promise<boolean>
  /** Whether the record exists and the caller may see it. */
  canReferTo: (ctx: Ctx, entityName: string, id: string) => Promise<boolean>
  /** The records of these that could be deleted meanwhile. */
  linksTo: (entityName: string, ids: string[]) => RecordKey[]
  dependentsOf: (entity: Entity) => Dependent[]
  /** Sees the checked values of a create or an update before `beforeSave`. It may refuse, or add. */
  vet: (write: Write, values: Where, before?: Row) => Where
}

/** The one way in which a record changes. docs/architecture.md describes each step. Refusals are thrown as a `Fault`. */
export function write(app: Surroundings, asked: Write): Promise<Row> {
  return app.commits.inTurn(asked.ctx, asked.id, async (turn) => {
    const before = await load(app, asked)
    const input = await validate(app, asked, before)
    await authorize(app, asked, input, before)
    if (before && isComingBack(asked)) return before
    const [change = await prepare(app, asked, input, before), ...along] = takeRevived(asked) ?? []
    const finish = async (ctx: Ctx): Promise<Row | typeof LOST_RACE> => {
      const changes = await append(app, ctx, [...(await expand(app, ctx, change)), ...along])
      if (!(await stage(app, ctx, turn, changes))) return LOST_RACE
      await react(app, ctx, changes)
      return latest(app, ctx, change)
    }
    // Commit and publish follow: at the end of the transaction, or within `stage` for a write that needs none.
    return needsTransaction(app, change)
      ? app.commits.atomically(asked.ctx, turn, change, finish)
      : finish(asked.ctx)
  })
}

/** The first three steps alone, for a wrapper or a mail that comes before the write. */
export async function check(app: Surroundings, asked: Write): Promise<{ input: Where; before?: Row }> {
  const before = await load(app, asked)
  const input = await validate(app, asked, before)
  await authorize(app, asked, input, before)
  return { input, before }
}
