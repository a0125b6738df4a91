import { setImmediate as endOfTurn } from 'node:timers/promises'
import { err, ok, type ResultAsync } from 'neverthrow'
import type { Entity, Row } from '../../core/definition/entity.js'
import { toRecord } from '../../core/definition/present.js'
import type { ListQuery, Page, Service, StatsQuery } from '../../core/definition/service.js'
import { combinationsOf } from '../../core/definition/values.js'
import type { AppError } from '../../core/errors/define-error.js'
import type { Issue } from '../../core/errors/errors.js'
import { attempt } from '../../core/errors/results.js'
import { both } from '../../core/lists/conditions.js'
import { Figures, type Stats, summedFields } from '../../core/lists/figures.js'
import { toCursor } from '../../core/lists/order.js'
import type { ValueCount } from '../../core/lists/tally.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { Selection, Slice, Store } from '../../db/store/store.js'
import { type Surroundings, write } from '../writes/write.js'
import { asListedBy, budgetOf, readListQuery } from './list-query.js'
import { spelledOut, testsOfQuery } from './query-tests.js'
import { countable, existing, missing, readable, sieveFor, uniqueValues } from './reading.js'
import { readStatsQuery } from './stats.js'

const RECORDS_A_TURN = 2000

/** The generated operations. They are arrow functions, so that a user may pass one on by itself. */
export class EntityService implements Omit<Service, 'listAll' | 'upsert' | 'stats'> {
  constructor(
    readonly app: Surroundings,
    readonly entity: Entity,
  ) {}

  readonly get = (ctx: Ctx, id: string): ResultAsync<Row, AppError> =>
    attempt(async () => ok(await existing(this.app, ctx, this.entity, id)))

  readonly getBy = (ctx: Ctx, values: unknown): ResultAsync<Row, AppError> =>
    attempt(async () => {
      const { entity } = this
      const conditions = await readable(this.app, ctx, this.entity)
      const filter = await uniqueValues(ctx, entity, values)
      const store = this.app.storeFor(ctx)
      const choices = await Promise.all(
        Object.entries(filter).map(
          async ([field, value]) => [field, await spelledOut(store, entity, field, [value])] as const,
        ),
      )
      const rows = await Promise.all(
        combinationsOf(choices).map((where) => store.page(entity, { where, limit: 1 })),
      )
      const records = rows.flat().map((row) => toRecord(entity, row))
      const [record] = await sieveFor(this.app, ctx).passing(entity, records, conditions)
      return record ? ok(record) : err(missing(entity, rows.flat()[0]?.id, rows.flat().length > 0))
    })

  readonly list = (ctx: Ctx, query?: ListQuery): ResultAsync<Page<Row>, AppError> =>
    this.#select(ctx, query, async (store, entity, selection, slice) => {
      const { rows, next } = await store.find(entity, selection, slice)
      return {
        items: rows.map((row) => toRecord(this.entity, row)),
        next: next && toCursor(slice.order, next),
      }
    })

  readonly count = (ctx: Ctx, query?: ListQuery): ResultAsync<number, AppError> =>
    this.#select(
      ctx,
      query,
      async (store, entity, selection) => (await store.count(entity, selection))[0]?.count ?? 0,
    )

  readonly countBy = (ctx: Ctx, field: string, query?: ListQuery): ResultAsync<ValueCount[], AppError> =>
    this.#select(ctx, query, (store, entity, selection) =>
      store.count(entity, selection, countable(this.entity, field)),
    )

  readonly stats = (ctx: Ctx, query?: StatsQuery): ResultAsync<Stats[], AppError> => {
    const { wanted, conditions, issues } = readStatsQuery(this.entity, query)
    const ask = async (store: Store, entity: Entity, selection: Selection): Promise<Stats[]> => {
      const { by, figures } = wanted
      // Counters may have these ready.
      if (Object.keys(figures).length === 0 && !by?.period) {
        const counts = await store.count(entity, selection, by?.field)
        return by ? counts : [{ value: null, count: counts[0]?.count ?? 0 }]
      }
      const records = await store.values(entity, selection, [
        ...summedFields(wanted),
        ...(by ? [by.field] : []),
      ])
      const all = new Figures(entity, wanted)
      for (const [place, record] of records.entries()) {
        all.add(record)
        if (place % RECORDS_A_TURN === RECORDS_A_TURN - 1) await endOfTurn()
      }
      return all.stats
    }
    return this.#select(ctx, conditions, ask, issues)
  }

  readonly create: Service['create'] = (ctx, input) =>
    attempt(async () => ok(await write(this.app, { ctx, entity: this.entity, kind: 'created', input })))

  readonly update: Service['update'] = (ctx, id, input, options) =>
    attempt(async () =>
      ok(await write(this.app, { ctx, entity: this.entity, kind: 'updated', id, input, options })),
    )

  readonly delete: Service['delete'] = (ctx, id, options) =>
    attempt(async () => ok(await write(this.app, { ctx, entity: this.entity, kind: 'deleted', id, options })))

  /** The read rule goes into each alternative, so nothing that the store is asked can reach a hidden record. */
  #select<T>(
    ctx: Ctx,
    query: ListQuery | undefined,
    ask: (store: Store, entity: Entity, selection: Selection, slice: Slice) => Promise<T>,
    issues?: Issue[],
  ): ResultAsync<T, AppError> {
    return attempt(async () => {
      const conditions = await readable(this.app, ctx, this.entity)
      const entity = asListedBy(ctx, this.entity, query)
      const valid = await readListQuery(this.app, ctx, entity, query, issues)
      const anyOf = both(conditions, await testsOfQuery(this.app, ctx, entity, valid))
      const budget = budgetOf(ctx)
      const selection = { anyOf, budget, sieve: sieveFor(this.app, ctx, budget) }
      return ok(await ask(this.app.storeFor(ctx), entity, selection, valid.slice))
    })
  }
}
