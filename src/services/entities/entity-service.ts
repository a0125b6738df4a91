import { ok, type ResultAsync } from 'neverthrow'
import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import { cleaned, matches } from '../../core/definition/values.js'
import type { AppError } from '../../core/errors/define-error.js'
import { attempt } from '../../core/errors/results.js'
import { newId } from '../../core/helpers/ids.js'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import { isObject, pickBy } from '../../core/helpers/objects.js'
import { LOST_RACE, retryLostRaces } from '../../core/helpers/retry.js'
import type { Ctx } from '../../core/request/ctx.js'
import { mergePages, type RecordKey, type Store } from '../../db/store/store.js'
import { Checks, type Surroundings } from './checks.js'
import type { ListQuery, Page, Service, WriteOptions } from './service.js'

export interface ServiceSurroundings extends Surroundings {
  /** The records that a write of these values depends on. */
  linksIn: (values: Where) => RecordKey[]
  /** Deletes the record that `find` gives, with all that goes with it. */
  remove: (ctx: Ctx, id: string, find: (ctx: Ctx) => Promise<Row>) => Promise<Row | typeof LOST_RACE>
  /** Told of each record that this service has created or updated. */
  saved?: (ctx: Ctx, record: Row) => void
}

/** The filter once for each way in which its values may be stored: as sent, as cleaned today, and as cleaned before. */
async function spelledOut(store: Store, entity: Entity, where: Where): Promise<Where[]> {
  let alternatives = [where]
  for (const [field, sent] of Object.entries(where)) {
    const shape = entity.model.fields[field]
    if (!shape?.cleaners?.length || sent === null) continue
    const clean = await cleaned(shape, sent)
    const values = [...new Set([sent, clean, ...(await store.spellings(entity, field, clean))])]
    alternatives = alternatives.flatMap((each) => values.map((value) => ({ ...each, [field]: value })))
  }
  return alternatives
}

const compatible = (entity: Entity, condition: Where, where: Where): boolean =>
  matches(
    entity,
    where,
    pickBy(condition, (_, field) => field in where),
  )

/** The five generated operations. They are arrow functions, so that a user may pass one on by itself. */
export class EntityService implements Service {
  readonly checks: Checks
  readonly #writers = new KeyedLock()

  constructor(
    readonly entity: Entity,
    private readonly surroundings: ServiceSurroundings,
  ) {
    this.checks = new Checks(entity, surroundings)
  }

  readonly get = (ctx: Ctx, id: string): ResultAsync<Row, AppError> =>
    attempt(async () => ok(await this.checks.existing(ctx, id)))

  readonly list = (ctx: Ctx, query?: ListQuery): ResultAsync<Page<Row>, AppError> =>
    attempt(async () => {
      const conditions = this.checks.readable(ctx)
      const { where, after, limit } = await this.checks.pageQuery(query)
      const store = this.surroundings.storeFor(ctx)
      // One indexed scan for each alternative of the read rule. The extra row tells whether a next page exists.
      const scans = (await spelledOut(store, this.entity, where)).flatMap((filter) =>
        conditions
          .filter((condition) => compatible(this.entity, condition, filter))
          .map((condition) =>
            store.page(this.entity, { where: { ...filter, ...condition }, after, limit: limit + 1 }),
          ),
      )
      const rows = mergePages(await Promise.all(scans))
      const items = rows.slice(0, limit).map((row) => toRecord(this.entity, row))
      return ok({ items, next: rows.length > limit ? items.at(-1)?.id : undefined })
    })

  readonly create = (ctx: Ctx, input: unknown): ResultAsync<Row, AppError> =>
    attempt(async () => ok(await retryLostRaces(() => this.#create(ctx, input))))

  readonly update = (
    ctx: Ctx,
    id: string,
    changes: unknown,
    options?: WriteOptions,
  ): ResultAsync<Row, AppError> => this.#inTurn(ctx, id, () => this.#update(ctx, id, changes, options))

  readonly delete = (ctx: Ctx, id: string, options?: WriteOptions): ResultAsync<Row, AppError> =>
    this.#inTurn(ctx, id, () =>
      this.surroundings.remove(ctx, id, (current) => this.checks.writable(current, 'delete', id, options)),
    )

  /** Writers of one record queue up here, so only other instances and transactions can make one start over. */
  #inTurn(ctx: Ctx, id: string, write: () => Promise<Row | typeof LOST_RACE>): ResultAsync<Row, AppError> {
    const persist = (): Promise<Row> => retryLostRaces(write)
    return attempt(async () => ok(await (ctx.transaction ? persist() : this.#writers.run(id, persist))))
  }

  async #create(ctx: Ctx, input: unknown): Promise<Row | typeof LOST_RACE> {
    const { fields, beforeSave } = this.entity.model
    const given = await this.checks.creation(ctx, input)
    const values = beforeSave ? await beforeSave({ ...given }) : given
    const now = new Date().toISOString()
    const creatorId = ctx.user.unwrapOr(undefined)?.id ?? null
    const row: Row = { id: newId(), version: 1, createdAt: now, updatedAt: now, creatorId }
    // "No value" is stored as null, which an index can find.
    for (const name in fields)
      row[name] = (values[name] === undefined ? fields[name]?.makeDefault?.() : values[name]) ?? null
    await this.checks.storable(ctx, row, isObject(input) ? input : {})

    const change = {
      kind: 'insert',
      entity: this.entity,
      row,
      links: this.surroundings.linksIn(row),
    } as const
    return (await this.surroundings.storeFor(ctx).write(change)) ? this.#saved(ctx, row) : LOST_RACE
  }

  async #update(
    ctx: Ctx,
    id: string,
    input: unknown,
    options?: WriteOptions,
  ): Promise<Row | typeof LOST_RACE> {
    const { entity } = this
    const current = await this.checks.writable(ctx, 'update', id, options)
    const given = await this.checks.changes(ctx, input, current)
    const final = entity.model.beforeSave ? await entity.model.beforeSave({ ...given }, current) : given
    const changes = pickBy(
      final,
      (value, field) => value !== undefined && Object.hasOwn(entity.model.fields, field),
    )
    await this.checks.storable(ctx, changes, given, current)
    const values = { ...changes, version: current.version + 1, updatedAt: new Date().toISOString() }

    const change = {
      kind: 'update',
      entity,
      row: current,
      values,
      links: this.surroundings.linksIn(changes),
    } as const
    return (await this.surroundings.storeFor(ctx).write(change))
      ? this.#saved(ctx, { ...current, ...values })
      : LOST_RACE
  }

  #saved(ctx: Ctx, row: Row): Row {
    const record = toRecord(this.entity, row)
    this.surroundings.saved?.(ctx, record)
    return record
  }
}
