import type { z } from 'zod'
import type { Shape } from '../definition/shape.js'

export const FIGURES = ['sum', 'avg', 'min', 'max'] as const

export type Figure = (typeof FIGURES)[number]

/** Takes one field's values, and none that is null. */
export interface Summary {
  add(value: unknown): void
  figures(): Record<Figure, number | string | null>
}

export interface OwnScalar {
  name: string
  description: string
  serialize: (value: unknown) => unknown
  parseValue: (value: unknown) => unknown
}

export interface Preparing {
  wideIntegers?: boolean
  report: (code: string, message: string) => void
}

/** All that storage, lists and both transports need to know of one kind of single value. */
export interface FieldKind<Its extends Shape = Shape> {
  /** Its GraphQL type. An enum and free-form JSON get theirs from the schema. */
  scalar?: 'String' | 'Int' | 'Float' | 'Boolean' | 'ID' | OwnScalar
  /** Whether the value can be stored as one. */
  fits(value: unknown, shape: Its): boolean
  /** Hexadecimal digits that sort as the values do. Undefined for no value, or one of another type. */
  sortKey(value: unknown, shape: Its): string | undefined
  /** What a condition takes. It has none of the field's validators, since a stored value may be older than they are. */
  conditionType(shape: Its): z.ZodType
  /** What text in a URL spells, if anything. Without it, the kind is text. */
  fromText?(text: string): unknown
  /** What `z.coerce` may make of a value: only what the value spells. It would read null as 0, and "false" as true. */
  coerce?(value: unknown): unknown
  /** Turns JSON into what the schema expects. */
  prepare?(value: unknown, preparing: Preparing, shape: Its): unknown
  /** The one spelling in which a value is stored. */
  normal?(value: unknown, shape: Its): unknown
  /** Values that mean the same give the same primitive. */
  comparable?(value: unknown): unknown
  /** What bears on reading a stored value, besides the kind. */
  outline?(shape: Its): unknown
  /** What zod cannot say of it. */
  jsonSchema?(io: 'input' | 'output'): Record<string, unknown>
  /** For a kind that `stats` can add up. */
  summarise?(shape: Its): Summary
  /** For a kind that `stats` can group by day: an instant in ms, or a day that is the same in every zone. */
  timeOf?(value: unknown): number | string | undefined
}

export type ShapeOf<Kind extends Shape['kind']> = Shape & { kind: Kind }

export const spelled = (value: unknown): string | undefined =>
  typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean'
    ? String(value)
    : undefined
