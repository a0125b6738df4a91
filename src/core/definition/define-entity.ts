import { z } from 'zod'
import type { Entity, EntityDefinition, Fields, Inputs, Row, Stored, ViewField } from './entity.js'
import { checkDefinition, checkFields } from './entity-checks.js'
import { regularPlural, snakeCase } from './names.js'
import { isObject, mapValues, pickBy } from '../helpers/objects.js'
import { fieldsOf, idSchema, markKind, type Reference, type Shape, shapeOf } from './shape.js'

export type AnyDefinition = EntityDefinition<Fields, string, Record<string, unknown>>

/** A field that holds the id of another entity's record. Name the entity by a string to refer to its own. */
export function reference(
  to: Entity | string,
  { onDelete = 'restrict', inverse }: Partial<Omit<Reference, 'to'>> = {},
): z.ZodString {
  return idSchema({ to: typeof to === 'string' ? to : to.name, onDelete, inverse })
}

export function defineEntity<
  F extends Fields,
  Filter extends (keyof F & string) | 'creatorId' = never,
  Computed = Record<string, unknown>,
>(definition: EntityDefinition<F, Filter, Computed>): Entity<Stored<F>, z.input<z.ZodObject<F>>, Filter>
export function defineEntity(definition: AnyDefinition): Entity {
  checkDefinition(definition)
  const { name, access = {}, filters = [], unique = [], fixed = [] } = definition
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
      table: snakeCase(name),
      description: definition.description,
      fields,
      filter: partial(objectShape(name, filterable)),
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
    // So that null is never taken for "left out". The schema still refuses it for a field that needs a value.
    nullable: true,
  }))
  return { ...shape, kind: 'object', fields, schema: z.object(mapValues(fields, ({ schema }) => schema)) }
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
