import type { z } from 'zod'
import type { FileLimits } from '../kinds/file.js'
import type { Condition } from '../lists/operators.js'
import type { Bound } from '../lists/order.js'
import type { CurrentUser } from '../request/ctx.js'
import type { FieldRule, ReadRule, Verdict, Where, WriteRule } from './access.js'
import type { Reference, Shape } from './shape.js'
import type { Via } from './via.js'

// A type alias, since an interface would not be assignable to Row's index signature.
export type RecordMeta = {
  id: string
  version: number
  createdAt: string
  updatedAt: string
  /** Null when nobody was logged in. */
  creatorId: string | null
}

export const RECORD_FIELDS = ['id', 'version', 'createdAt', 'updatedAt', 'creatorId']

export type Row = RecordMeta & Record<string, unknown>

export type Fields = Record<string, z.ZodType>

// eslint-disable-next-line @typescript-eslint/no-generated-empty-object-type -- no field is what is meant
export type NoFields = Record<never, z.ZodType>

export type Stored<F extends Fields> = RecordMeta & z.output<z.ZodObject<F>>

/** A reference with an inverse is a filter too, and only its name shows in the types. */
export type References<F> = Extract<keyof F, `${string}Id` | `${string}Ids`>

export interface Migration {
  /** Recorded in the store, so that the migration runs once. */
  name: string
  /** Takes one record's stored fields and returns its new ones. */
  up: (fields: Record<string, unknown>) => Record<string, unknown>
}

/** What a condition on a field takes: its value, or an item of its list. */
export type ValueOf<T> =
  | (NonNullable<T> extends readonly (infer Item)[] ? Item : NonNullable<T>)
  | (undefined extends T ? null : T & null)

type RelationName<Name> = Name extends `${infer Stem}Id`
  ? Stem
  : Name extends `${infer Stem}Ids`
    ? `${Stem}s` | `${Stem}es` | (Stem extends `${infer Start}y` ? `${Start}ies` : never)
    : never

/** A rule and the server's own `Ctx` can use them on any field. For other callers, the service checks what is declared. */
export type Conditions<Item> = string extends keyof Item ? Where : FieldConditions<Item>

type FieldConditions<Item> = {
  [Name in keyof Item & string as Name | `${Name}_ne`]?: ValueOf<Item[Name]>
} & { [Name in keyof Item & string as `${Name}_in` | `${Name}_nin`]?: readonly ValueOf<Item[Name]>[] } & {
  [Name in keyof Item & string as `${Name}_${Bound}`]?: NonNullable<Item[Name]>
} & { [Name in keyof Item & string as `${Name}_contains`]?: string } & {
  [Name in Exclude<RelationName<keyof Item>, keyof Item>]?: Where
} & ('or' extends keyof Item ? unknown : { or?: readonly Conditions<Item>[] })

export interface Access<Condition, Record, Input, User = CurrentUser> {
  read?: ReadRule<Condition, User> | Via
  /** The records that anyone may read, with or without a login, besides those that `read` gives them. */
  readPublic?: Condition | readonly Condition[] | Via
  create?: WriteRule<Input, User> | Via
  update?: WriteRule<Record, User> | Via
  delete?: WriteRule<Record, User> | Via
}

/** A reference, by the name that its record has in GraphQL, in a filter and in `include`. */
export interface Relation {
  field: string
  to: string
}

type Names<F> = readonly (keyof F & string)[]

export interface EntityDefinition<
  F extends Fields,
  Filter extends string,
  Computed,
  Sort extends string = string,
  User = CurrentUser,
> {
  /** In PascalCase. It names the table, so to change it once data is stored, give `renamedFrom`. */
  name: string
  /** Its earlier name, or all of them. A start moves their records here. */
  renamedFrom?: string | readonly string[]
  plural?: string
  description?: string
  fields: F
  /** A filter on a list finds the records that hold the item. */
  filters?: readonly Filter[]
  /** Filters whose total for each value is kept ready. */
  totals?: readonly NoInfer<Filter | References<F>>[]
  /** Lists can be ordered by these in both directions, and limited to a range of them. */
  sorts?: readonly Sort[]
  /** The text that a search looks in. */
  search?: Names<F>
  /** An operation without a rule is closed to everyone. */
  access?: Access<NoInfer<Conditions<Stored<F>>>, Stored<F>, z.output<z.ZodObject<F>>, User>
  /** A list of names makes their combination unique. */
  unique?: readonly (Names<F & { creatorId: unknown }>[number] | Names<F & { creatorId: unknown }>)[]
  /** Set at creation and never changed. */
  fixed?: Names<F>
  /** Clients read these, and only the server sets them. */
  readOnly?: Names<F>
  /** Clients set these and never see them. */
  writeOnly?: Names<F>
  /** Clients neither see nor set these. */
  hidden?: Names<F & { creatorId: unknown }>
  /** These are null for a caller whom the function refuses. */
  visible?: { [Name in keyof F]?: (user: User, record: Stored<F>) => boolean }
  /** Only a caller whom the function accepts sets these. A new record has the id '' and the version 0. With `creatorId`, an update can hand the record to another owner. */
  writable?: { [Name in keyof F]?: FieldRule<Stored<F>, User, z.output<F[Name]>> } & {
    creatorId?: FieldRule<Stored<F>, User>
  }
  computed?: {
    [Name in keyof Computed]: {
      type: z.ZodType<Computed[Name]>
      get: (record: Stored<F>) => NoInfer<Computed[Name]>
    }
  }
  /** Has the last word on validated values. `current` is absent on creation. An `Err` refuses the write. */
  beforeSave?: (
    changes: Partial<z.output<z.ZodObject<F>>>,
    current?: Stored<F>,
  ) => Verdict<Partial<z.output<z.ZodObject<F>>>>
  migrations?: readonly Migration[]
  /** Keeps each record's earlier versions, and the deleted records: for good, or for that many days. */
  history?: boolean | { keepDays: number }
  /** The GraphQL cache hint of the entity's type. */
  cache?: CacheHint
}

export interface CacheHint {
  /** In seconds. */
  maxAge: number
  /** `public` holds only while the answer does not depend on the caller. */
  scope: 'public' | 'private'
}

/** A field as clients see it. */
export interface ViewField {
  name: string
  shape: Shape
  /** Absent when everyone who has the record sees it. */
  isVisible?: (user: CurrentUser, record: Row) => boolean
  /** Absent when the stored value is shown as it is. */
  read?: (record: Row, user: () => CurrentUser | undefined) => unknown
}

/** The shapes of one operation's input: a client's, and the server's own. */
export interface Inputs {
  client: Shape
  system: Shape
}

/** A definition worked out once, for the store, the service and both transports. */
export interface EntityModel {
  plural: string
  table: string
  formerTables: readonly string[]
  description?: string
  fields: Record<string, Shape>
  /** Those and the five that every record has. */
  stored: Record<string, Shape>
  filters: readonly string[]
  totals: readonly string[]
  sorts: readonly string[]
  search: readonly string[]
  /** The same entity with the further sorts and the search that admins have. */
  forAdmins?: Entity
  /** No index serves those, so they read the records. */
  isUnindexed?: boolean
  /** Nothing follows its changes, so they stay out of the change feed. */
  isUnheard?: boolean
  history?: { keepDays?: number }
  /** What a caller can ask of a list, by name. `filter` is the shape of their values. */
  conditions: Record<string, Condition>
  filter: Shape
  /** The fields that pages are looked up by, in the order of their indexes' columns. */
  indexed: readonly string[]
  unique: readonly (readonly string[])[]
  /** The shape of the values that `getBy` takes. */
  uniqueValues: Shape
  /** Single references, and lists of them. */
  references: Record<string, Reference>
  /** Those and `creatorId`. */
  relations: Record<string, Relation>
  /** Single files, and lists of them. */
  files: Record<string, FileLimits>
  create: Inputs
  update: Inputs
  view: ViewField[]
  access: Access<Where, Row, Where>
  writable: Record<string, FieldRule<Row> | undefined>
  /** What a key needs. */
  scopes: { read: string; write: string }
  beforeSave?: (changes: Record<string, unknown>, current?: Row) => Verdict<Where>
  migrations: readonly Migration[]
  cache?: CacheHint
}

export interface Entity<
  Record extends Row = Row,
  Input = unknown,
  Filter extends string = string,
  Sort extends string = string,
> {
  readonly name: string
  /** Stands for a record in `returns`. The client gets its visible and computed fields. */
  readonly schema: z.ZodType<Record>
  /** Carries types only. */
  readonly types?: { input: Input; filter: Filter; sort: Sort }
  /** @internal */
  readonly model: EntityModel
}
