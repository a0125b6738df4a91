import { z } from 'zod'
import { StartError } from '../errors/start-error.js'
import { isObject, mapValues, pickBy } from '../helpers/objects.js'
import { checkOptions } from '../helpers/options.js'
import { checkDefinition, checkFields, referenceOptions } from './entity-checks.js'
import type { Entity, EntityDefinition, Fields, Inputs, Row, Stored, ViewField } from './entity.js'
import { regularPlural, tableOf } from './names.js'
import { DATE_FORM } from './prepare-input.js'
import { shapeOf } from './read-schema.js'
import { fieldsOf, idSchema, isNullable, markKind, type Reference, type Shape } from './shape.js'
import { isDateText } from './values.js'

export type AnyDefinition = EntityDefinition<Fields, string, Record<string, unknown>>

/** A field that holds the id of another entity's record. Name the entity by a string to refer to its own. */
export function reference(to: Entity | string, options: Partial<Omit<Reference, 'to'>> = {}): z.ZodString {
  const name = typeof to === 'string' ? to : asEntity(to, 'reference').name
  checkOptions(`reference(${name})`, referenceOptions, options)
  return idSchema({ to: name, onDelete: options.onDelete ?? 'restrict', inverse: options.inverse })
}

/** In a cycle of imports, an entity is still undefined when the other module runs. */
export function asEntity(entity: Entity, caller: string): Entity {
  const given: unknown = entity
  if (isObject(given) && isObject(given.model)) return entity
  throw new StartError(
    `${caller}() takes an entity from defineEntity, and got ${typeof given}. Do two modules import each other?`,
  )
}

export function defineEntity<
  F extends Fields,
  Filter extends (keyof F & string) | 'creatorId' = never,
  Computed = Record<string, unknown>,
>(definition: EntityDefinition<F, Filter, Computed>): Entity<Stored<F>, z.input<z.ZodObject<F>>, Filter>
export function defineEntity(definition: AnyDefinition): Entity {
  checkDefinition(definition)
  const { name, access = {}, filters = [], fixed = [] } = definition
  const unique = [...new Set(definition.unique)]
  const fields = fieldsOf(objectShape(name, definition.fields))
  checkFields(definition, fields)

  const references: Record<string, Reference> = {}
  for (const [field, shape] of Object.entries(fields)) {
    if (shape.kind === 'id' && shape.reference) references[field] = shape.reference
  }
  const ownerField = access.read === 'owner' ? ['creatorId'] : []
  const changeable = inputsOf(
    definition,
    pickBy(definition.fields, (_, field) => !fixed.includes(field)),
  )
  const schemas: Fields = { ...definition.fields, creatorId: idSchema().nullable() }
  const filterable = pickBy(
    schemas,
    (_, field) => filters.includes(field) || references[field]?.inverse !== undefined,
  )

  const entity: Entity = {
    name,
    schema: markKind(z.custom<Row>(isObject), () => ({ kind: 'entity', entity })),
    model: {
      plural: definition.plural ?? regularPlural(name),
      table: tableOf(name),
      description: definition.description,
      fields,
      filter: partial(byTypeAlone(objectShape(name, filterable))),
      indexed: [...new Set([...ownerField, ...filters, ...Object.keys(references)])].filter(
        (field) => !unique.includes(field),
      ),
      unique,
      references,
      create: inputsOf(definition, definition.fields),
      update: { client: partial(changeable.client), system: partial(changeable.system) },
      view: viewOf(definition),
      access,
      beforeSave: definition.beforeSave,
      migrations: definition.migrations ?? [],
      cache: definition.cache,
    },
  }
  return entity
}

const objectShape = (name: string, fields: Fields): Shape => shapeOf(z.object(fields), name, 'input')

/** For an update or a filter: every field may be left out, and null stands for "no value". */
function partial(shape: Shape): Shape {
  const fields = mapValues(fieldsOf(shape), (field) => ({
    ...field,
    schema: z.optional(field.optional ? z.nullable(field.schema) : field.schema),
    optional: true,
    nullable: isNullable(field),
    keepsNull: true,
  }))
  return { ...shape, kind: 'object', fields, schema: z.object(mapValues(fields, ({ schema }) => schema)) }
}

const PLAIN_TYPES: Partial<Record<Shape['kind'], z.ZodType>> = {
  integer: z.int(),
  float: z.number(),
  boolean: z.boolean(),
  date: z.date(),
  dateText: markKind(z.stringFormat('date-time', isDateText, DATE_FORM), () => ({ kind: 'dateText' })),
}

/** A filter skips the field's validators, since a stored value may be older than they are. */
function byTypeAlone(shape: Shape): Shape {
  const fields = mapValues(fieldsOf(shape), (field) => {
    const type = field.kind === 'enum' ? z.enum(field.values) : (PLAIN_TYPES[field.kind] ?? z.string())
    const { description, deprecated, deprecationReason } = field.notes
    const schema = (field.nullable ? type.nullable() : type).meta({
      description,
      deprecated,
      deprecationReason,
    })
    return { ...field, schema, makeDefault: undefined, coerces: false }
  })
  return { ...shape, kind: 'object', fields }
}

function inputsOf({ name, hidden = [], readOnly = [] }: AnyDefinition, fields: Fields): Inputs {
  const open = pickBy(fields, (_, field) => !hidden.includes(field) && !readOnly.includes(field))
  return { client: objectShape(name, open), system: objectShape(name, fields) }
}

function viewOf(definition: AnyDefinition): ViewField[] {
  const { hidden = [], writeOnly = [], visible = {}, computed = {} } = definition
  const field = (name: string, schema: z.ZodType, read?: ViewField['read']): ViewField => ({
    name,
    shape: shapeOf(schema, `${definition.name}.${name}`, 'output'),
    read,
  })
  const stored = Object.entries(definition.fields).map(([name, schema]) => {
    const isVisible = visible[name]
    if (!isVisible) return field(name, schema)
    return field(name, schema.nullable(), (record, currentUser) => {
      const user = currentUser()
      const verdict: unknown = user && isVisible(user, record)
      return verdict === true ? record[name] : null
    })
  })
  return [
    field('id', idSchema()),
    ...stored,
    ...Object.entries(computed).map(([name, { type, get }]) => field(name, type, (record) => get(record))),
    field('creatorId', idSchema().nullable()),
    field('version', z.int()),
    field('createdAt', z.iso.datetime()),
    field('updatedAt', z.iso.datetime()),
  ].filter(({ name }) => !hidden.includes(name) && !writeOnly.includes(name))
}
