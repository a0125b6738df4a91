import { z } from 'zod'
import type { Entity } from './entity.js'
import { isList, mapValues } from '../helpers/objects.js'
import { StartError } from '../errors/start-error.js'

export interface Reference {
  /** The name of the entity referred to. */
  to: string
  /** What deleting the target does: `restrict` refuses with CONFLICT, `cascade` deletes this record too. */
  onDelete: 'restrict' | 'cascade'
  /** The GraphQL field on the target that lists the records which refer to it. */
  inverse?: string
}

const notesSchema = z.object({
  id: z.string().optional(),
  description: z.string().optional(),
  deprecated: z.boolean().optional(),
  deprecationReason: z.string().optional(),
  enumItems: z
    .record(
      z.string(),
      z.object({ name: z.string(), description: z.string(), deprecated: z.string() }).partial(),
    )
    .optional(),
})

/** What `.describe()` and `.meta()` say of a schema. */
export type Notes = z.output<typeof notesSchema>

export type Kind =
  | { kind: 'string' | 'integer' | 'float' | 'boolean' | 'date' | 'dateText' }
  | { kind: 'id'; reference?: Reference }
  | { kind: 'enum'; values: string[] }
  | { kind: 'list'; item: Shape }
  | { kind: 'object'; fields: Record<string, Shape> }
  | { kind: 'entity'; entity: Entity }

/** A zod schema as storage, REST and GraphQL see it. This file alone reads zod's internals. */
export type Shape = Kind & {
  schema: z.core.$ZodType
  optional: boolean
  nullable: boolean
  makeDefault?: () => unknown
  notes: Notes
}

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

export const notesOf = (schema: z.core.$ZodType): Notes =>
  notesSchema.parse(z.globalRegistry.get(schema) ?? {})

export const deprecationOf = ({ deprecated, deprecationReason }: Notes): string | undefined =>
  deprecationReason ?? (deprecated ? 'No longer supported' : undefined)

type Direction = 'input' | 'output'

const MAX_NESTING = 16

/** `place` names the schema in messages, as in `Note.text`. */
export function shapeOf(schema: z.core.$ZodType, place: string, direction: Direction): Shape {
  if (!(schema instanceof z.core.$ZodType)) throw new StartError(`${place} must be a zod schema.`)
  if (place.split('.').length > MAX_NESTING) throw new StartError(`${place}: a schema cannot contain itself.`)
  const inner = unwrap(schema, place, direction)
  return { ...inner, schema, notes: { ...inner.notes, ...notesOf(schema) } }
}

function unwrap(schema: z.core.$ZodType, place: string, direction: Direction): Shape {
  const shape = (inner: z.core.$ZodType): Shape => shapeOf(inner, place, direction)
  const plain = (kind: Kind): Shape => ({ ...kind, schema, optional: false, nullable: false, notes: {} })
  const marked = markedKind(schema)
  if (marked) return plain(marked)

  // zod types `def` as a tagged union only on $ZodTypes, which every schema is one of.
  const { def } = (schema as z.core.$ZodTypes)._zod
  switch (def.type) {
    case 'optional':
      return { ...shape(def.innerType), optional: true }
    case 'nullable':
      return { ...shape(def.innerType), nullable: true }
    case 'default':
    case 'prefault':
      return { ...shape(def.innerType), optional: false, makeDefault: () => z.parse(schema, undefined) }
    case 'readonly':
      return shape(def.innerType)
    case 'pipe':
      return shape(direction === 'input' ? def.in : def.out)
    case 'union':
      return combine(def.options.map(shape), place)
    case 'intersection':
      return combine([shape(def.left), shape(def.right)], place)
    case 'array':
      return plain({ kind: 'list', item: shape(def.element) })
    case 'object': {
      const fields = mapValues<z.core.$ZodType, Shape>(def.shape, (field, name) =>
        shapeOf(field, `${place}.${name}`, direction),
      )
      return plain({ kind: 'object', fields })
    }
    case 'enum': {
      const values = Object.values(def.entries)
      if (values.length > 0 && values.every((value) => typeof value === 'string'))
        return plain({ kind: 'enum', values })
      throw new StartError(`${place}: an enum needs at least one item, and its items must be strings.`)
    }
    case 'literal':
      return plain({ kind: literalKind(def.values, place) })
    case 'string':
      return plain({ kind: 'format' in schema && schema.format === 'datetime' ? 'dateText' : 'string' })
    case 'number':
      return plain({ kind: 'isInt' in schema && schema.isInt === true ? 'integer' : 'float' })
    case 'boolean':
    case 'date':
      return plain({ kind: def.type })
    default:
      throw new StartError(
        `${place}: zod's "${def.type}" has no form in REST and GraphQL. ` +
          'Use a string, number, boolean, date, enum, array or object.',
      )
  }
}

function literalKind(values: unknown, place: string): 'string' | 'integer' | 'float' | 'boolean' {
  const all = (test: (value: unknown) => boolean): boolean => isList(values) && values.every(test)
  if (all((value) => typeof value === 'string')) return 'string'
  if (all((value) => typeof value === 'boolean')) return 'boolean'
  if (all(Number.isInteger)) return 'integer'
  if (all(Number.isFinite)) return 'float'
  throw new StartError(`${place}: a literal must be a string, a number or a boolean.`)
}

/** `and` and `or` combine validators of one type, which is then the field's. */
function combine(parts: Shape[], place: string): Shape {
  const kinds = new Set(parts.map((part) => part.kind))
  if (kinds.has('float')) kinds.delete('integer')
  const widest = parts.find((part) => kinds.has(part.kind))
  if (!widest || kinds.size > 1 || ['object', 'list', 'enum', 'entity'].includes(widest.kind)) {
    throw new StartError(
      `${place}: "and" and "or" can only combine strings with strings, or numbers with numbers.`,
    )
  }
  const some = (flag: 'optional' | 'nullable'): boolean => parts.some((part) => part[flag])
  return { ...widest, optional: some('optional'), nullable: some('nullable'), notes: {} }
}

export const fieldsOf = (shape: Shape): Record<string, Shape> => (shape.kind === 'object' ? shape.fields : {})

export const isScalar = (shape: Shape): boolean => !['list', 'object', 'entity'].includes(shape.kind)

export const mayBeAbsent = (shape: Shape): boolean =>
  shape.optional || shape.nullable || shape.makeDefault !== undefined
