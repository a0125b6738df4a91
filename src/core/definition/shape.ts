import { z } from 'zod'
import { isList, isObject, mapValues, own, pickBy } from '../helpers/objects.js'
import type { FileLimits } from '../kinds/file.js'
import type { Entity } from './entity.js'

export interface Reference {
  /** The name of the entity referred to. */
  to: string
  /** What deleting the target does: refuse with CONFLICT, delete this record too, or take the reference away. */
  onDelete: 'restrict' | 'cascade' | 'setNull'
  /** The GraphQL field on the target that lists the records which refer to it. */
  inverse?: string
}

/** What `.describe()` and `.meta()` say of a schema. */
export interface Notes {
  id?: string
  /** The console's label. */
  title?: string
  description?: string
  /** The first is used in OpenAPI's example of a body. */
  examples?: unknown
  deprecated?: boolean
  deprecationReason?: string
  enumItems?: Record<string, { name?: string; description?: string; deprecated?: string }>
}

export type Kind =
  | { kind: 'string' | 'integer' | 'float' | 'boolean' | 'date' | 'dateText' | 'json' }
  | { kind: 'id'; reference?: Reference }
  | { kind: 'decimal'; scale: number }
  | { kind: 'file'; limits: FileLimits }
  | { kind: 'enum'; values: string[] }
  | { kind: 'list'; item: Shape }
  /** With `rest`, it takes further keys, whose values have that shape. */
  | { kind: 'object'; fields: Record<string, Shape>; rest?: Shape }
  | { kind: 'entity'; entity: Entity }

/** A zod schema as storage, REST and GraphQL see it. */
export type Shape = Kind & {
  schema: z.core.$ZodType
  optional: boolean
  nullable: boolean
  makeDefault?: () => unknown
  /** Its default leaves out members that have defaults of their own. `makeDefault` fills those in. */
  nestsDefaults?: boolean
  notes: Notes
  /** The source of each function that rewrites a value, such as `.trim()`. */
  cleaners?: string[]
  /** Made with `z.coerce`, which finds a value in anything. */
  coerces?: boolean
  /** Text that is a day, made with `z.iso.date()`. */
  isDay?: boolean
  /** Null is never taken for "left out". */
  keepsNull?: boolean
}

export const INT_LIMIT = 2 ** 31

const marks = new WeakMap<z.core.$ZodType, () => Kind>()

/** Gives a schema, and its refined and described copies, a kind that zod has no word for. */
export function markKind<Schema extends z.core.$ZodType>(schema: Schema, kind: () => Kind): Schema {
  marks.set(schema, kind)
  return schema
}

export const markedKind = (schema?: z.core.$ZodType): Kind | undefined =>
  schema && (marks.get(schema)?.() ?? markedKind(schema._zod.parent))

export const idSchema = (reference?: Reference): z.ZodString =>
  markKind(z.string(), () => ({ kind: 'id', reference }))

export const notesOf = (schema: z.core.$ZodType): Notes => z.globalRegistry.get(schema) ?? {}

export const deprecationOf = ({ deprecated, deprecationReason }: Notes): string | undefined =>
  deprecationReason ?? (deprecated ? 'No longer supported' : undefined)

export const fieldsOf = (shape: Shape): Record<string, Shape> => (shape.kind === 'object' ? shape.fields : {})

export const withFields = (shape: Shape, fields: Record<string, Shape>): Shape => ({
  ...shape,
  kind: 'object',
  fields,
  schema: z.object(mapValues(fields, ({ schema }) => schema)),
})

/** The shape of an object's value under this key, if it takes the key. */
export const memberOf = (shape: Shape, key: string): Shape | undefined =>
  shape.kind === 'object' ? (own(shape.fields, key) ?? shape.rest) : undefined

/** The shapes directly inside this one. */
export function partsOf(shape: Shape): Shape[] {
  if (shape.kind === 'list') return [shape.item]
  return shape.kind === 'object' ? [...Object.values(shape.fields), ...(shape.rest ? [shape.rest] : [])] : []
}

export const isScalar = (shape: Shape): boolean =>
  !['list', 'object', 'entity', 'json', 'file'].includes(shape.kind)

/** An entity's own files do not count. */
export const holdsFile = (shape: Shape): boolean => shape.kind === 'file' || partsOf(shape).some(holdsFile)

export const isNullable = ({ optional, nullable }: Shape): boolean => optional || nullable

export const mayBeAbsent = (shape: Shape): boolean => isNullable(shape) || shape.makeDefault !== undefined

/** The value, with each default that an object in it leaves out. */
export function withInnerDefaults(shape: Shape, value: unknown): unknown {
  if (shape.kind === 'list' && isList(value)) return value.map((item) => withInnerDefaults(shape.item, item))
  if (shape.kind !== 'object' || !isObject(value)) return value
  const filled = mapValues(shape.fields, (field, name) =>
    own(value, name) === undefined ? field.makeDefault?.() : withInnerDefaults(field, value[name]),
  )
  return { ...value, ...pickBy(filled, (member) => member !== undefined) }
}
