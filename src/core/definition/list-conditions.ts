import { z } from 'zod'
import { groupBy, mapValues, pickBy } from '../helpers/objects.js'
import { fieldKindOf } from '../kinds/kinds.js'
import { itemShape } from '../lists/conditions.js'
import { type Condition, nameOf, type Operator, OPERATORS, OPS } from '../lists/operators.js'
import { perModel } from './copiers.js'
import type { EntityModel } from './entity.js'
import { fieldsOf, isNullable, isScalar, type Shape, withFields } from './shape.js'
import { MAX_LIST_ITEMS } from './validation.js'

export const MAX_VALUES = 200

const MAX_CONTAINED = 200

/** Days compare as text, so any other spelling would find the wrong ones. */
const dayBound = z.string().regex(/^\d{4}(-\d\d){0,2}$/, 'Give a day, as in 2024-03-05')

function byTypeAlone(field: Shape, takesNull = isNullable(field) || isNullable(itemShape(field))): Shape {
  const item = itemShape(field)
  const type = fieldKindOf(item)?.conditionType(item) ?? z.never()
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
    nestsDefaults: false,
  }))
  return withFields(shape, fields)
}

/** Nothing where the field cannot have this condition. */
function shapeOfCondition(field: Shape, { takes }: Operator, mostValues: number): Shape | undefined {
  if (!isScalar(takes === 'bound' ? field : itemShape(field))) return undefined
  switch (takes) {
    case 'value':
      return byTypeAlone(field)
    case 'values':
      return anyOf(byTypeAlone(field), mostValues)
    case 'bound':
      return { ...byTypeAlone(field, false), ...(field.isDay && { schema: dayBound }) }
    case 'text':
      return itemShape(field).kind === 'string'
        ? { ...byTypeAlone(field, false), schema: z.string().max(MAX_CONTAINED) }
        : undefined
  }
}

const shapesOf = perModel(() => new Map<string, Shape | undefined>())

/** Of an object with this one condition. The server's own lists of values may be longer. */
export function conditionShape(
  model: EntityModel,
  condition: Condition,
  isServers: boolean,
): Shape | undefined {
  const [known, key] = [shapesOf(model), `${condition.field} ${condition.op} ${String(isServers)}`]
  if (!known.has(key)) {
    const field = model.stored[condition.field]
    const shape =
      field && shapeOfCondition(field, OPERATORS[condition.op], isServers ? MAX_LIST_ITEMS : MAX_VALUES)
    known.set(key, shape && objectOf({ [nameOf(condition)]: shape }))
  }
  return known.get(key)
}

export function conditionsOf(
  stored: Record<string, Shape>,
  declared: Record<Operator['needs'], readonly string[]>,
): Pick<EntityModel, 'conditions' | 'filter'> {
  const conditions: Record<string, Condition> = {}
  const shapes: Record<string, Shape> = {}
  // Generated clients may take parameters by their order, in which a field's bounds stand together.
  for (const ops of groupBy(OPS, (op) => (OPERATORS[op].takes === 'bound' ? 'bound' : op)).values()) {
    const { needs, isForId } = OPERATORS[ops[0] ?? 'is']
    for (const field of [...declared[needs], ...(isForId ? ['id'] : [])])
      for (const op of ops) {
        const name = nameOf({ field, op })
        const shape = stored[field] && shapeOfCondition(stored[field], OPERATORS[op], MAX_VALUES)
        // A filter of the program's keeps its name.
        if (!shape || Object.hasOwn(conditions, name)) continue
        conditions[name] = { field, op }
        shapes[name] = shape
      }
  }
  return { conditions, filter: objectOf(shapes) }
}

export const uniqueValuesOf = (fields: Record<string, Shape>, unique: EntityModel['unique']): Shape =>
  objectOf(
    mapValues(
      pickBy(fields, (_, field) => unique.flat().includes(field)),
      (shape) => byTypeAlone(shape, false),
    ),
  )
