import { err, ok, type ResultAsync } from 'neverthrow'
import type { Where } from '../../core/definition/access.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import { forgetVerdicts } from '../../core/definition/read-rule.js'
import type { ListQuery, Page, Service, WriteOptions } from '../../core/definition/service.js'
import { combinationsOf } from '../../core/definition/values.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { attempt } from '../../core/errors/results.js'
import { newId } from '../../core/helpers/ids.js'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import { copyOf, isObject, pickBy } from '../../core/helpers/objects.js'
import { LOST_RACE, retryLostRaces } from '../../core/helpers/retry.js'
import { passesAny } from '../../core/lists/conditions.js'
import { toCursor } from '../../core/lists/order.js'
import type { ValueCount } from '../../core/lists/tally.js'
import type { Ctx } from '../../core/request/ctx.js'
import { nextVersion, type RecordKey, type Selection, type Slice, type Store } from '../../db/store/store.js'
import { Checks, type Surroundings } from './checks.js'
import { budgetOf, readListQuery, spelledOut, testsOfQuery } from './list-query.js'

export interface ServiceSurroundings extends Surroundings {
  /** The records that a write of these values depends on. */
  linksIn: (values: Where) => RecordKey[]
  /** Deletes the record that `find` gives, with all that goes with it. */
  remove: (ctx: Ctx, id: string, find: (ctx: Ctx) => Promise<Row>) => Promise<Row | typeof LOST_RACE>
  /** Sees the checked values of each create and update, with the record that they will change. It may refuse, or add. */
  vet?: (ctx: Ctx, values: Where, current?: Row) => Where
  /** Told of each record that this service has created or updated. */
  saved?: (ctx: Ctx, record: Row) => void
}

/** The generated operations. They are arrow functions, so that a user may pass one on by itself. */
export class EntityService implements Omit<Service, 'listAll'> {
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

  readonly getBy = (ctx: Ctx, values: unknown): ResultAsync<Row, AppError> =>
    attempt(async () => {
      const { entity } = this
      const readable = await this.checks.readable(ctx)
      const filter = await this.checks.uniqueValues(values)
      const store = this.surroundings.storeFor(ctx)
      const choices = await Promise.all(
        Object.entries(filter).map(
          async ([field, value]) => [field, await spelledOut(store, entity, field, [value])] as const,
        ),
      )
      const rows = await Promise.all(
        combinationsOf(choices).map((where) => store.page(entity, { where, limit: 1 })),
      )
      const record = rows
        .flat()
        .map((row) => toRecord(entity, row))
        .find((each) => passesAny(entity, each, readable))
      return record ? ok(record) : err(errors.notFound({ entity: entity.name }))
    })

  readonly list = (ctx: Ctx, query?: ListQuery): ResultAsync<Page<Row>, AppError> =>
    this.#select(ctx, query, async (store, selection, slice) => {
      const { rows, next } = await store.find(this.entity, selection, slice)
      return {
        items: rows.map((row) => toRecord(this.entity, row)),
        next: next && toCursor(slice.order, next),
      }
    })

  readonly count = (ctx: Ctx, query?: ListQuery): ResultAsync<number, AppError> =>
    this.#select(
      ctx,
      query,
      async (store, selection) => (await store.count(this.entity, selection))[0]?.count ?? 0,
    )

  readonly countBy = (ctx: Ctx, field: string, query?: ListQuery): ResultAsync<ValueCount[], AppError> =>
    this.#select(ctx, query, (store, selection) =>
      store.count(this.entity, selection, this.checks.countable(field)),
    )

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
    ).andTee(() => forgetVerdicts(ctx))

  /** The read rule goes into each alternative, so nothing that the store is asked can reach a hidden record. */
  #select<T>(
    ctx: Ctx,
    query: ListQuery | undefined,
    ask: (store: Store, selection: Selection, slice: Slice) => Promise<T>,
  ): ResultAsync<T, AppError> {
    return attempt(async () => {
      const readable = await this.checks.readable(ctx)
      const valid = await readListQuery(ctx, this.entity, query)
      const store = this.surroundings.storeFor(ctx)
      const tests = await testsOfQuery(store, this.entity, valid)
      return ok(
        await ask(
          store,
          { anyOf: readable.map((rule) => [...rule, ...tests]), budget: budgetOf(ctx) },
          valid.slice,
        ),
      )
    })
  }

  /** Writers of one record queue up here, so only other instances and transactions can make one start over. */
  #inTurn(ctx: Ctx, id: string, write: () => Promise<Row | typeof LOST_RACE>): ResultAsync<Row, AppError> {
    const persist = (): Promise<Row> => retryLostRaces(write)
    const isHeldBack = ctx.transaction ?? ctx.identity.journal
    return attempt(async () => ok(await (isHeldBack ? persist() : this.#writers.run(id, persist))))
  }

  async #create(ctx: Ctx, input: unknown): Promise<Row | typeof LOST_RACE> {
    const { fields } = this.entity.model
    const given = await this.checks.creation(ctx, input)
    const values = await this.#beforeSave(ctx, given)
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
    const given = await this.checks.changes(ctx, input, copyOf(current))
    const final = await this.#beforeSave(ctx, given, copyOf(current))
    const changes = pickBy(
      final,
      (value, field) => value !== undefined && Object.hasOwn(entity.model.fields, field),
    )
    await this.checks.storable(ctx, changes, given, current)
    const values = { ...changes, ...nextVersion(current) }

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

  async #beforeSave(ctx: Ctx, given: Where, current?: Row): Promise<Where> {
    const values = this.surroundings.vet?.(ctx, given, current) ?? given
    const { name, model } = this.entity
    const final: unknown = model.beforeSave ? await model.beforeSave({ ...values }, current) : values
    if (!isObject(final)) throw new TypeError(`${name}.beforeSave must return the changes`)
    return final
  }

  #saved(ctx: Ctx, row: Row): Row {
    const record = toRecord(this.entity, row)
    forgetVerdicts(ctx, this.entity)
    this.surroundings.saved?.(ctx, record)
    return record
  }
}
