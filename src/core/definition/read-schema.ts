// Reads zod's internals, so that little else has to.
import { z } from 'zod'
import { StartError } from '../errors/start-error.js'
import { mapValues } from '../helpers/objects.js'
import { checkOptions, options } from '../helpers/options.js'
import { fieldKindOf } from '../kinds/kinds.js'
import {
  holdsFile,
  INT_LIMIT,
  type Kind,
  markedKind,
  notesOf,
  partsOf,
  type Shape,
  withInnerDefaults,
} from './shape.js'

type Direction = 'input' | 'output'

const MAX_NESTING = 64

const text = z.string().optional()

export const graphqlName = z
  .string()
  .regex(/^(?!__)[A-Za-z_]\w*$/, 'must be a GraphQL name: a letter, then letters, digits or _')

// Loose, since other tools read a schema's metadata too.
const notesSchema = z.looseObject({
  description: text,
  deprecated: z.boolean().optional(),
  deprecationReason: text,
  enumItems: z
    .record(z.string(), options({ name: graphqlName.optional(), description: text, deprecated: text }))
    .optional(),
})

const WAYS_OUT: Record<string, string> = {
  transform:
    'a .transform() gives a value of a type that Duet cannot know. To clean a value use .overwrite(), or state the type with .pipe()',
  null: 'z.null() holds no value. Add .nullable() to a type',
  catch: '.catch() would replace a bad value without a word. Use .default() for a missing one',
  bigint: 'JSON has no bigint. Use z.number().multipleOf(1) up to 2^53, or a string',
  tuple: 'GraphQL has no tuple. Use z.object() or z.array()',
  map: 'JSON has no Map. Use z.record()',
  set: 'JSON has no Set. Use z.array()',
}

/** `place` names the schema in messages, as in `Note.text`. */
export function shapeOf(schema: z.core.$ZodType, place: string, direction: Direction, depth = 0): Shape {
  if (!(schema instanceof z.core.$ZodType)) throw new StartError(`${place} must be a zod schema.`)
  if (depth > MAX_NESTING) {
    const start = place.split('.', 3).join('.')
    throw new StartError(
      `${start}: a schema cannot contain itself. Use z.json(), or an entity that refers to itself.`,
    )
  }
  const notes = notesOf(schema)
  checkOptions(`${place} .meta()`, notesSchema, notes)
  const inner = unwrap(schema, place, direction, depth + 1)
  const stray = Object.keys(notes.enumItems ?? {}).find(
    (item) => inner.kind !== 'enum' || !inner.values.includes(item),
  )
  if (stray !== undefined) throw new StartError(`${place}: "enumItems" names "${stray}", which is no item.`)
  const cleaners = [...(inner.cleaners ?? []), ...cleanersOf(schema)]
  return { ...inner, schema, cleaners, notes: { ...inner.notes, ...notes } }
}

/** For the input or the answer of a route or a field. A file has its guard and its URL from its record. */
export function apiShapeOf(schema: z.core.$ZodType, place: string, direction: Direction): Shape {
  const shape = shapeOf(schema, place, direction)
  if (!holdsFile(shape)) return shape
  throw new StartError(
    `${place}: file() is for an entity's fields. Take an upload's id as z.string(), and return the record.`,
  )
}

// zod types `def` as a tagged union only on $ZodTypes, which every schema is one of.
const definitionOf = (schema: z.core.$ZodType): z.core.$ZodTypes['_zod']['def'] =>
  (schema as z.core.$ZodTypes)._zod.def

function cleanersOf(schema: z.core.$ZodType): string[] {
  const def = definitionOf(schema)
  const overwrites = (def.checks ?? []).flatMap(({ _zod }) => ('tx' in _zod.def ? [String(_zod.def.tx)] : []))
  const transform = 'transform' in def && def.transform ? [String(def.transform)] : []
  return [...overwrites, ...transform, ...(def.type === 'pipe' ? [def.in, def.out].flatMap(cleanersOf) : [])]
}

function unwrap(schema: z.core.$ZodType, place: string, direction: Direction, depth: number): Shape {
  const shape = (inner: z.core.$ZodType, at = place): Shape => shapeOf(inner, at, direction, depth)
  const def = definitionOf(schema)
  const coerces = 'coerce' in def && def.coerce === true
  const plain = (kind: Kind): Shape => ({
    ...kind,
    schema,
    optional: false,
    nullable: kind.kind === 'json',
    notes: {},
    coerces,
  })
  const marked = markedKind(schema)
  if (marked) return plain(marked)

  switch (def.type) {
    case 'optional':
      return { ...shape(def.innerType), optional: true }
    case 'nonoptional':
      return { ...shape(def.innerType), optional: false }
    case 'nullable':
      return { ...shape(def.innerType), nullable: true }
    case 'default':
    case 'prefault':
      return withDefault(shape(def.innerType), () => z.parse(schema, undefined))
    case 'readonly':
      return shape(def.innerType)
    case 'lazy':
      return isJson(def.getter()) ? plain({ kind: 'json' }) : shape(def.getter())
    case 'pipe':
      return shape(direction === 'input' ? def.in : def.out)
    case 'union': {
      const others = def.options.filter((option) => !isNull(option))
      const combined = combine(
        others.map((option) => shape(option)),
        place,
        'a union',
      )
      return { ...combined, nullable: combined.nullable || others.length < def.options.length }
    }
    case 'intersection':
      return combine([shape(def.left), shape(def.right)], place, 'an intersection')
    case 'array':
      return plain({ kind: 'list', item: shape(def.element) })
    case 'object': {
      const fields = mapValues<z.core.$ZodType, Shape>(def.shape, (field, name) =>
        shape(field, `${place}.${name}`),
      )
      const isLoose = def.catchall && definitionOf(def.catchall).type !== 'never'
      return plain({
        kind: 'object',
        fields,
        rest: isLoose && def.catchall ? shape(def.catchall) : undefined,
      })
    }
    case 'record':
      return plain({ kind: 'object', fields: {}, rest: shape(def.valueType) })
    case 'unknown':
    case 'any':
      return plain({ kind: 'json' })
    case 'enum': {
      const values = [...new Set(Object.values(def.entries))]
      if (values.length > 0 && values.every((value) => typeof value === 'string'))
        return plain({ kind: 'enum', values })
      throw new StartError(
        `${place}: an enum needs at least one item, and its items must be strings. For numbers, use z.literal([1, 2]).`,
      )
    }
    case 'literal':
      return { ...plain({ kind: literalKind(def.values, place) }), nullable: def.values.includes(null) }
    case 'string':
    case 'template_literal': {
      const format = 'format' in schema && schema.format
      return { ...plain({ kind: format === 'datetime' ? 'dateText' : 'string' }), isDay: format === 'date' }
    }
    case 'number':
      return plain({ kind: numberKind(schema) })
    case 'boolean':
    case 'date':
      return plain({ kind: def.type })
    default: {
      const general = `zod's "${def.type}" has no form in REST and GraphQL. Use a string, number, boolean, date, enum, array, object or z.json()`
      throw new StartError(`${place}: ${WAYS_OUT[def.type] ?? general}.`)
    }
  }
}

const holdsDefaults = (shape: Shape): boolean =>
  partsOf(shape).some((part) => part.makeDefault ?? holdsDefaults(part))

function withDefault(inner: Shape, makeDefault: () => unknown): Shape {
  const kind = fieldKindOf(inner)
  const shape = { ...inner, optional: false, makeDefault }
  if (kind?.normal) return { ...shape, makeDefault: () => kind.normal?.(makeDefault(), inner) }
  return holdsDefaults(inner)
    ? { ...shape, nestsDefaults: true, makeDefault: () => withInnerDefaults(inner, makeDefault()) }
    : shape
}

function isNull(schema: z.core.$ZodType): boolean {
  const def = definitionOf(schema)
  return def.type === 'null' || (def.type === 'literal' && def.values.every((value) => value === null))
}

/** zod has no type for `z.json()`: it is a lazy union of these. */
function isJson(schema: z.core.$ZodType): boolean {
  const def = definitionOf(schema)
  const types = def.type === 'union' ? def.options.map((option) => definitionOf(option).type) : []
  return types.sort().join() === 'array,boolean,null,number,record,string'
}

/** zod also calls `.multipleOf(1)` whole, but that is how one asks for more than GraphQL's 32 bits. */
function numberKind(schema: z.core.$ZodType): 'integer' | 'float' {
  const read = (name: string): unknown => Reflect.get(schema, name)
  const fits = Number(read('minValue')) >= -INT_LIMIT && Number(read('maxValue')) < INT_LIMIT
  return read('isInt') === true && (String(read('format')).includes('int') || fits) ? 'integer' : 'float'
}

function literalKind(values: readonly unknown[], place: string): 'string' | 'integer' | 'float' | 'boolean' {
  const given = values.filter((value) => value !== null)
  const all = (test: (value: unknown) => boolean): boolean => given.length > 0 && given.every(test)
  if (all((value) => typeof value === 'string')) return 'string'
  if (all((value) => typeof value === 'boolean')) return 'boolean'
  if (all((value) => typeof value === 'number' && (value | 0) === value)) return 'integer'
  if (all(Number.isFinite)) return 'float'
  throw new StartError(`${place}: a literal must be strings, numbers or booleans, and of one of those types.`)
}

/** Unions and intersections combine validators of one type, which is then the field's. */
function combine(parts: Shape[], place: string, what: string): Shape {
  const [first] = parts
  if (first && parts.length === 1) return first
  const kinds = new Set(parts.map((part) => part.kind))
  const among = (...allowed: Shape['kind'][]): boolean => [...kinds].every((kind) => allowed.includes(kind))
  let kind: Kind | undefined
  if (kinds.size === 1 && among('id', 'integer', 'boolean', 'date', 'dateText')) kind = first
  else if (among('integer', 'float')) kind = { kind: 'float' }
  else if (among('string', 'dateText', 'enum')) kind = { kind: 'string' }
  if (!first || !kind) {
    const wayOut = among('object')
      ? 'Write one z.object(), with the fields that differ optional, or store it as z.json().refine(…)'
      : 'Use a field for each type, or z.json().refine(…)'
    throw new StartError(
      `${place}: ${what} of ${[...kinds].join(' and ') || 'null'} values has no one type in GraphQL. ${wayOut}.`,
    )
  }
  const some = (flag: 'optional' | 'nullable' | 'coerces'): boolean => parts.some((part) => part[flag])
  const cleaners = parts.flatMap((part) => part.cleaners ?? [])
  return {
    ...first,
    ...kind,
    optional: some('optional'),
    nullable: some('nullable'),
    coerces: some('coerces'),
    isDay: parts.every(({ isDay }) => isDay),
    cleaners,
    notes: {},
  }
}

export const schemasByName = z.record(
  z.string(),
  z.unknown(),
  'must be an object of zod schemas. For a z.object(), give its .shape',
)
