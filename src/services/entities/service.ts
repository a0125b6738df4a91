import type { ResultAsync } from 'neverthrow'
import type { Ctx } from '../../core/request/ctx.js'
import type { AppError } from '../../core/errors/define-error.js'
import type { Entity, Row } from '../../core/definition/entity.js'
import type { Outcome } from '../../core/errors/results.js'

export const DEFAULT_PAGE_SIZE = 50
export const MAX_PAGE_SIZE = 200

export interface Page<Item> {
  items: Item[]
  /** The `after` of the next page, while there is one. */
  next?: string
}

export interface ListQuery<Filter = unknown> {
  limit?: number
  after?: string
  filter?: Filter
}

export interface WriteOptions {
  /** The version that the record must be at, or a test of it. */
  ifVersion?: number | ((version: number) => boolean)
}

export interface Service<Item = Row, Input = unknown, Changes = unknown, Filter = unknown> {
  get(ctx: Ctx, id: string): ResultAsync<Item, AppError>
  list(ctx: Ctx, query?: ListQuery<Filter>): ResultAsync<Page<Item>, AppError>
  create(ctx: Ctx, input: Input): ResultAsync<Item, AppError>
  update(ctx: Ctx, id: string, changes: Changes, options?: WriteOptions): ResultAsync<Item, AppError>
  delete(ctx: Ctx, id: string, options?: WriteOptions): ResultAsync<Item, AppError>
}

export type RecordOf<E extends Entity> = E extends Entity<infer Item> ? Item : never

/** Null clears a field that can do without a value. */
type Clearable<T> = { [Name in keyof T]?: undefined extends T[Name] ? T[Name] | null : T[Name] }

export type ServiceOf<E extends Entity> =
  E extends Entity<infer Item, infer Input, infer Filter>
    ? Service<Item, Input, Clearable<Input>, Clearable<Pick<Item, Filter>>>
    : never

/** Operations to use in place of the generated ones. Each may return a plain Result. */
export type Overrides<S> = {
  [Name in keyof S]?: S[Name] extends (...args: infer Args) => ResultAsync<infer T, AppError>
    ? (...args: Args) => Outcome<T>
    : never
}
