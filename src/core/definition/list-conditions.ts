import { z } from 'zod'
import { mapValues, pickBy } from '../helpers/objects.js'
import { BOUNDS, type Condition, itemShape } from '../lists/conditions.js'
import type { EntityModel } from './entity.js'
import { DATE_FORM } from './prepare-input.js'
import { fieldsOf, isNullable, markKind, type Shape, withFields } from './shape.js'
import { MAX_LIST_ITEMS } from './validation.js'
import { isDateText } from './values.js'

export const MAX_VALUES = 200

const PLAIN_TYPES: Partial<Record<Shape['kind'], z.ZodType>> = {
  integer: z.int(),
  float: z.number(),
  boolean: z.boolean(),
  date: z.date(),
  dateText: markKind(z.stringFormat('date-time', isDateText, DATE_FORM), () => ({ kind: 'dateText' })),
}

/** A condition skips the field's validators, since a stored value may be older than they are. */
function byTypeAlone(field: Shape, takesNull = isNullable(field) || isNullable(itemShape(field))): Shape {
  const item = itemShape(field)
  const type = item.kind === 'enum' ? z.enum(item.values) : (PLAIN_TYPES[item.kind] ?? z.string())
  const { description, deprecated, deprecationReason } = field.notes
  const schema = (takesNull ? type.nullable() : type).meta({ description, deprecated, deprecationReason })
  const notes = { ...item.notes, description, deprecated, deprecationReason }
  return {
    ...item,
    schema,
    notes,
    optional: false,
    nullable: takesNull,
    makeDefault: undefined,
    coerces: false,
  }
}

function anyOf(item: Shape, most: number): Shape {
  const schema = z.array(item.schema).max(most, `Give at most ${most} values`)
  return { kind: 'list', item, schema, optional: false, nullable: false, notes: {} }
}

const objectOf = (fields: Record<string, Shape>): Shape =>
  partial({ kind: 'object', fields, schema: z.never(), optional: false, nullable: false, notes: {} })

/** For an update or a filter: every field may be left out, and null stands for "no value". */
export function partial(shape: Shape): Shape {
  const fields = mapValues(fieldsOf(shape), (field) => ({
    ...field,
    schema: z.optional(field.optional ? z.nullable(field.schema) : field.schema),
    optional: true,
    nullable: isNullable(field),
    keepsNull: true,
  }))
  return withFields(shape, fields)
}

export function conditionsOf(
  stored: Record<string, Shape>,
  filters: readonly string[],
  sorts: readonly string[],
): Pick<EntityModel, 'conditions' | 'filter' | 'systemFilter'> {
  const conditions: Record<string, Condition> = {}
  const shapes: Record<string, Shape> = {}
  const add = (field: string, op: Condition['op'], toShape: (shape: Shape) => Shape): void => {
    const name = op === 'is' ? field : `${field}_${op}`
    const shape = stored[field]
    // A filter of the program's keeps its name.
    if (!shape || Object.hasOwn(conditions, name)) return
    conditions[name] = { field, op }
    shapes[name] = toShape(shape)
  }
  for (const field of filters) add(field, 'is', byTypeAlone)
  for (const field of [...filters, 'id']) add(field, 'in', (shape) => anyOf(byTypeAlone(shape), MAX_VALUES))
  for (const field of sorts)
    for (const bound of BOUNDS) add(field, bound, (shape) => byTypeAlone(shape, false))
  const longer = mapValues(shapes, (shape) =>
    shape.kind === 'list' ? anyOf(shape.item, MAX_LIST_ITEMS) : shape,
  )
  return { conditions, filter: objectOf(shapes), systemFilter: objectOf(longer) }
}

export const uniqueValuesOf = (fields: Record<string, Shape>, unique: EntityModel['unique']): Shape =>
  objectOf(
    mapValues(
      pickBy(fields, (_, field) => unique.flat().includes(field)),
      (shape) => byTypeAlone(shape, false),
    ),
  )
