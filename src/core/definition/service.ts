import type { ResultAsync } from 'neverthrow'
import type { AppError } from '../errors/define-error.js'
import type { Outcome } from '../errors/results.js'
import type { Figure } from '../kinds/kind.js'
import type { Stats } from '../lists/figures.js'
import type { ValueCount } from '../lists/tally.js'
import type { Ctx } from '../request/ctx.js'
import type { Conditions, Entity, Row, ValueOf } from './entity.js'

export const DEFAULT_PAGE_SIZE = 50
export const MAX_PAGE_SIZE = 200
export const MAX_OFFSET = 10_000

export interface Page<Item> {
  items: Item[]
  /** The `after` of the next page, while there is one. */
  next?: string
}

export interface ListQuery<Filter = unknown, Sort = string> {
  limit?: number
  after?: string
  /** How many records to skip. */
  offset?: number
  /** A field, with a minus before it for descending, or up to three of them. Newest first by default. */
  sort?: Sort | readonly Sort[]
  search?: string
  filter?: Filter
}

export type StatsQuery<Filter = unknown, Field = string> = Pick<ListQuery<Filter>, 'filter' | 'search'> &
  Partial<Record<Figure, readonly Field[]>> & {
    /** A filter, or a date in `sorts` with `:day`, `:month` or `:year` after it. */
    by?: Field | `${string}:${'day' | 'month' | 'year'}`
    /** In which a day begins, such as `Europe/Berlin`. UTC by default. */
    timeZone?: string
  }

type Plain<Value> =
  NonNullable<Value> extends number ? number : NonNullable<Value> extends string ? string : unknown

/** Only the figures that were asked for are there. Those of a decimal are text. */
export type StatsOf<Item> = ValueCount & { sum: { [Name in keyof Item]: Plain<Item[Name]> } } & Record<
    Exclude<Figure, 'sum'>,
    { [Name in keyof Item]: Plain<Item[Name]> | null }
  >

export interface WriteOptions {
  /** The version that the record must be at, or a test of it. */
  ifVersion?: number | ((version: number) => boolean)
}

export interface Service<
  Item = Row,
  Input = unknown,
  Changes = unknown,
  Filter = unknown,
  Sort = string,
  Counted = Record<string, unknown>,
  Figures = Stats,
> {
  get(ctx: Ctx, id: string): ResultAsync<Item, AppError>
  /** By the values of one entry of `unique`. */
  getBy(ctx: Ctx, values: Partial<Item>): ResultAsync<Item, AppError>
  list(ctx: Ctx, query?: ListQuery<Filter, Sort>): ResultAsync<Page<Item>, AppError>
  /** Every page of the list, in one array. */
  listAll(
    ctx: Ctx,
    query?: Pick<ListQuery<Filter, Sort>, 'filter' | 'search' | 'sort'>,
  ): ResultAsync<Item[], AppError>
  /** Of the whole list: paging and order make no difference. */
  count(ctx: Ctx, query?: ListQuery<Filter, Sort>): ResultAsync<number, AppError>
  countBy<Field extends keyof Counted & string>(
    ctx: Ctx,
    field: Field,
    query?: ListQuery<Filter, Sort>,
  ): ResultAsync<ValueCount<Counted[Field]>[], AppError>
  /** Counts, sums, averages and extremes: for each value of `by`, or else as one item. */
  stats(ctx: Ctx, query?: StatsQuery<Filter, keyof Item & string>): ResultAsync<Figures[], AppError>
  /** Updates the record that has these unique values, or else creates it with them. */
  upsert(ctx: Ctx, key: Partial<Item>, input: Changes): ResultAsync<Item, AppError>
  create(ctx: Ctx, input: Input): ResultAsync<Item, AppError>
  update(ctx: Ctx, id: string, changes: Changes, options?: WriteOptions): ResultAsync<Item, AppError>
  delete(ctx: Ctx, id: string, options?: WriteOptions): ResultAsync<Item, AppError>
}

export type RecordOf<E extends Entity> = E extends Entity<infer Item> ? Item : never

export type InputOf<E extends Entity> = E extends Entity<RecordOf<E>, infer Input> ? Input : never

/** Null clears a field that can do without a value. */
type Clearable<T> = { [Name in keyof T]?: undefined extends T[Name] ? T[Name] | null : T[Name] }

export type ServiceOf<E extends Entity> =
  E extends Entity<infer Item, infer Input, infer Filter, infer Sort>
    ? Service<
        Item,
        Input,
        Clearable<Input>,
        Conditions<Item>,
        Sort | `-${Sort}`,
        { [Name in Filter]: ValueOf<Item[Name]> },
        StatsOf<Item>
      >
    : never

/** A wrapper gets several sorts as one text, with commas between them. */
type WithOneSort<Query> = Query extends { sort?: infer Sort }
  ? Omit<Query, 'sort'> & { sort?: Extract<Sort, string> }
  : Query

type WrapperArgs<Name, Args extends unknown[]> = Name extends 'list'
  ? Args extends [Ctx, (infer Query)?]
    ? [ctx: Ctx, query?: WithOneSort<Query>]
    : never
  : Args

/** Operations to use in place of the generated ones. Each may return a plain Result. */
export type Overrides<S> = {
  [Name in Exclude<keyof S, 'listAll' | 'upsert'>]?: S[Name] extends (
    ...args: infer Args
  ) => ResultAsync<infer T, AppError>
    ? (...args: WrapperArgs<Name, Args>) => Outcome<T>
    : never
}

/** How many operations one transaction of a client's may hold. */
export const MAX_ATOMIC_MEMBERS = 100
