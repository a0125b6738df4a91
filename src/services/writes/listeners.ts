import type { Result } from 'neverthrow'
import { asEntity } from '../../core/definition/define-entity.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import { type AppError, faceOf } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { fromThrown, isResult, orThrow, type Outcome } from '../../core/errors/results.js'
import { StartError } from '../../core/errors/start-error.js'
import { isThenable } from '../../core/helpers/objects.js'
import type { StoredFile } from '../../core/kinds/file.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { Change } from '../../db/store/store.js'
import { validate } from './checks.js'
import { canExpand } from './expand.js'
import { prepare } from './prepare.js'
import type { Surroundings, Write } from './write.js'

const MAX_CHAIN = 1000

/** Whole records, with hidden fields. `restored` is set where a deleted record comes back. */
export type RecordChange<Record = Row> =
  | { kind: 'created'; before: null; after: Record; restored?: true }
  | { kind: 'updated'; before: Record; after: Record; restored?: never }
  | { kind: 'deleted'; before: Record; after: null; restored?: never }

export type ChangeListener<Record = Row> = (
  ctx: Ctx,
  change: RecordChange<Record>,
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a function without a return statement
) => void | Outcome<unknown> | Promise<void | Result<unknown, AppError>>

type Rows<Input> = Input | readonly Input[] | null | undefined

export type Appender<Record = Row, Input = unknown> = (
  ctx: Ctx,
  change: RecordChange<Record>,
) => Rows<Input> | Result<Rows<Input>, AppError>

/** A file that input names. `isWhole` holds if it came as an object, as from another record. */
export interface FileClaim {
  field: string
  id: string
  isWhole: boolean
}

/** A kept version that is being removed, with all values that it holds. */
export interface Forgotten {
  record: string
  source: string
  values: unknown[]
}

/** By the name of the entity that changes. */
export interface Listeners {
  onChange: Map<string, ChangeListener[]>
  appendOnChange: Map<string, { target: Entity; rowsFor: Appender }[]>
  /** For history, webhooks and files. Each sees a write whole, and gives rows of Duet's own for the same commit. */
  beforeCommit: ((ctx: Ctx, changes: readonly Change[]) => Change[])[]
  beforeForget: ((versions: Forgotten[]) => Change[])[]
  /** Gives the file if the write may name it. */
  findFile?: (write: Write, claim: FileClaim) => Promise<StoredFile | undefined>
}

export const noListeners = (): Listeners => ({
  onChange: new Map(),
  appendOnChange: new Map(),
  beforeCommit: [],
  beforeForget: [],
})

/** The entity, and those that get rows when it changes. */
const reachedFrom = (listeners: Listeners, name: string): string[] => [
  name,
  ...(listeners.appendOnChange.get(name) ?? []).flatMap(({ target }) => reachedFrom(listeners, target.name)),
]

const isFunction = (value: unknown): value is ChangeListener & Appender => typeof value === 'function'

export function listen({ onChange }: Listeners, entity: Entity, listener: unknown): void {
  const { name } = asEntity(entity, 'onChange')
  if (!isFunction(listener)) throw new StartError(`onChange(${name}): the listener must be a function.`)
  onChange.set(name, [...(onChange.get(name) ?? []), listener])
}

export function listenToAppend(listeners: Listeners, entity: Entity, to: Entity, rowsFor: unknown): void {
  const [{ name }, target] = [asEntity(entity, 'appendOnChange'), asEntity(to, 'appendOnChange')]
  const place = `appendOnChange(${name}, ${target.name})`
  if (!isFunction(rowsFor)) throw new StartError(`${place}: the listener must be a function.`)
  if (reachedFrom(listeners, target.name).includes(name))
    throw new StartError(`${place}: the new rows would lead back to ${name}. Use onChange.`)
  listeners.appendOnChange.set(name, [...(listeners.appendOnChange.get(name) ?? []), { target, rowsFor }])
}

/** Any other write shares its commit. */
export const needsTransaction = (app: Surroundings, change: Change): boolean =>
  canExpand(app, change) ||
  reachedFrom(app.listeners, change.entity.name).some((name) => app.listeners.onChange.has(name))

/** A listener's own copy. */
function toldOf({ kind, entity, before, after }: Change): RecordChange {
  if (kind === 'created')
    return { kind, before, after: toRecord(entity, after), ...(after.version > 1 && { restored: true }) }
  const was = toRecord(entity, before)
  return kind === 'deleted'
    ? { kind, before: was, after }
    : { kind, before: was, after: toRecord(entity, after) }
}

/** Adds the rows of the synchronous listeners, as creations by the server. They may get rows in turn. */
export async function append(app: Surroundings, ctx: Ctx, changes: Change[]): Promise<Change[]> {
  let outlook: Map<string, boolean> | undefined
  for (const change of changes) {
    for (const { target, rowsFor } of app.listeners.appendOnChange.get(change.entity.name) ?? []) {
      const answer: unknown = rowsFor(ctx, toldOf(change))
      if (isThenable(answer)) {
        Promise.resolve(answer).catch(() => undefined)
        throw new TypeError(`appendOnChange(${change.entity.name}) cannot be async. Use onChange`)
      }
      outlook ??= new Map(changes.map(({ id, after }) => [id, after !== null]))
      for (const input of [(isResult(answer) ? orThrow(answer) : answer) ?? []].flat()) {
        const write = {
          ctx: ctx.asSystem(),
          entity: app.current(target),
          kind: 'created',
          input,
          outlook,
        } as const
        const valid = await validate(app, write).catch((cause: unknown) => {
          // The client has not sent this.
          if (fromThrown(cause).code !== errors.validationFailed.code) throw cause
          throw new TypeError(
            `appendOnChange(${change.entity.name}) gave no valid ${target.name}: ${faceOf(fromThrown(cause)).message}`,
          )
        })
        const added = await prepare(app, write, valid)
        outlook.set(added.id, true)
        changes.push(added)
      }
    }
  }
  return changes.concat(...app.listeners.beforeCommit.map((rowsFor) => rowsFor(ctx, changes)))
}

async function call(
  listener: ChangeListener,
  ctx: Ctx,
  change: Change,
  causes: readonly string[],
): Promise<void> {
  const { name } = change.entity
  if (causes.length > MAX_CHAIN)
    throw new Error(`onChange: changes of ${[...new Set(causes)].join(' and ')} keep causing further ones`)
  const writes = { open: 0 }
  const answer: unknown = await listener(ctx.inside({ causes, writes }), toldOf(change))
  if (isResult(answer)) orThrow(answer)
  // A count, as from `push`, is no answer. Anything else may be a refusal, or hold an `Err`.
  else if (answer !== undefined && typeof answer !== 'number')
    throw new TypeError(`onChange(${name}) must return nothing or a Result`)
  if (writes.open > 0) throw new TypeError(`onChange(${name}) must await or return its writes`)
}

type Call = [ChangeListener, Ctx, Change]

/** The calls that each transaction still owes, by record. */
const owed = new WeakMap<object, Map<string, Call[]>>()

/** Calls the listeners one at a time. If one changes a record again, the others first hear of its earlier change. */
export async function react(app: Surroundings, ctx: Ctx, changes: readonly Change[]): Promise<void> {
  if (!ctx.transaction) return
  const calls = owed.get(ctx.transaction) ?? new Map<string, Call[]>()
  owed.set(ctx.transaction, calls)
  for (const change of changes)
    for (const listener of app.listeners.onChange.get(change.entity.name) ?? [])
      calls.set(change.id, [...(calls.get(change.id) ?? []), [listener, ctx, change]])
  for (const { id, entity } of changes) {
    for (let next; (next = calls.get(id)?.shift());) await call(...next, [...ctx.within.causes, entity.name])
    calls.delete(id)
  }
}
