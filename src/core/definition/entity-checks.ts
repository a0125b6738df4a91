import { z } from 'zod'
import { rootMessage, StartError } from '../errors/start-error.js'
import { isObject, isPlainObject, own } from '../helpers/objects.js'
import { aFunction, checkOptions, functionOr, oneOf, options } from '../helpers/options.js'
import { itemShape } from '../lists/conditions.js'
import { conform, Misfit } from './conform.js'
import type { AnyDefinition } from './define-entity.js'
import { RECORD_FIELDS } from './entity.js'
import { graphqlName, schemasByName, shapeOf } from './read-schema.js'
import { isNullable, isScalar, mayBeAbsent, partsOf, type Shape } from './shape.js'
import { Via } from './via.js'

const BUILT_IN_FIELDS = [...RECORD_FIELDS, 'creator']
const BUILT_IN_TAKEN_BY: Record<string, string[]> = {
  writable: ['creatorId'],
  filters: ['creatorId'],
  hidden: ['creatorId'],
  unique: ['creatorId'],
  sorts: ['createdAt', 'updatedAt'],
}
const PAGE_PARAMETERS = ['limit', 'after']
const GRAPHQL_SCALARS = ['String', 'Int', 'Float', 'Boolean', 'ID']

const typeName = z
  .string()
  .regex(/^[A-Z][A-Za-z0-9]*$/, 'write the name in PascalCase, in ASCII letters and digits')
const fieldNames = z.array(z.string("must be one field's name"), 'must be a list of field names').optional()
const namedOrFunction = functionOr('public', 'user', 'owner', 'admin')
const rule = z.preprocess((given) => (given instanceof Via ? undefined : given), namedOrFunction.optional())
const readPublic = z
  .custom(
    (given) => given instanceof Via || [given].flat().every(isPlainObject),
    'must be a condition, a list of them, or via()',
  )
  .optional()

export const cacheHint = options({ maxAge: z.int().min(0), scope: oneOf('public', 'private') })

const definitionOptions = options({
  name: typeName,
  renamedFrom: z
    .union([typeName, z.array(typeName)], 'must be a name in PascalCase, or a list of them')
    .optional(),
  plural: typeName.optional(),
  description: z.string().optional(),
  fields: schemasByName,
  filters: fieldNames,
  totals: fieldNames,
  sorts: fieldNames,
  search: fieldNames,
  access: options({ read: rule, readPublic, create: rule, update: rule, delete: rule }).optional(),
  unique: z
    .array(
      z.union([z.string(), z.array(z.string()).min(1)], 'must be a name, or a list of names'),
      'must be a list',
    )
    .optional(),
  fixed: fieldNames,
  readOnly: fieldNames,
  writeOnly: fieldNames,
  hidden: fieldNames,
  visible: z.record(z.string(), aFunction.optional()).optional(),
  writable: z.record(z.string(), aFunction.optional()).optional(),
  computed: z.record(z.string(), options({ type: z.unknown(), get: aFunction })).optional(),
  beforeSave: aFunction.optional(),
  migrations: z.array(options({ name: z.string(), up: aFunction })).optional(),
  history: z.preprocess(
    (given) => (typeof given === 'boolean' ? undefined : given),
    options({ keepDays: z.number().positive() }).optional(),
  ),
  cache: cacheHint.optional(),
})

export const referenceOptions = options({
  onDelete: oneOf('restrict', 'cascade', 'setNull').optional(),
  inverse: graphqlName.optional(),
})

function refuse(place: string, problem: string): never {
  throw new StartError(`${place}: ${problem}.`)
}

function checkFieldName(place: string, name: string): void {
  if (!/^[a-z][A-Za-z0-9_]*$/.test(name))
    refuse(`${place}.${name}`, 'choose another name: a lower-case letter, then letters, digits or _')
  if (name in Object.prototype)
    refuse(`${place}.${name}`, 'every JavaScript object has this name already. Choose another')
}

export function checkDefinition(definition: AnyDefinition): void {
  const given: unknown = definition
  checkOptions(
    isObject(given) && typeof given.name === 'string' ? given.name : 'defineEntity',
    definitionOptions,
    given,
  )
  const { name, fields, computed = {}, visible = {}, writable = {}, migrations = [] } = definition
  if (GRAPHQL_SCALARS.includes(name))
    refuse(name, 'GraphQL has a scalar of this name. Give the entity another')
  if (Object.keys(fields).length === 0) refuse(name, 'an entity needs at least one field')

  for (const field of [...Object.keys(fields), ...Object.keys(computed)]) {
    checkFieldName(name, field)
    if (BUILT_IN_FIELDS.includes(field)) refuse(`${name}.${field}`, 'every record has this field already')
    if (field in fields && field in computed)
      refuse(`${name}.${field}`, 'a field is stored or computed, not both')
  }
  const { filters, sorts, search, unique, fixed, readOnly, writeOnly, hidden } = definition
  const lists = {
    filters,
    sorts,
    search,
    unique: unique?.flat(),
    fixed,
    readOnly,
    writeOnly,
    hidden,
    visible: Object.keys(visible),
    writable: Object.keys(writable),
  }
  for (const [option, names = []] of Object.entries(lists)) {
    for (const field of names) {
      if (BUILT_IN_TAKEN_BY[option]?.includes(field) || Object.hasOwn(fields, field)) continue
      const exists = field in computed || BUILT_IN_FIELDS.includes(field)
      refuse(
        `${name}.${field}`,
        exists ? `"${option}" takes only what is declared in "fields"` : `"${option}" names no such field`,
      )
    }
  }
  if (new Set(migrations.map((migration) => migration.name)).size < migrations.length) {
    refuse(name, 'two migrations have the same name')
  }
}

export function checkFields(definition: AnyDefinition, fields: Record<string, Shape>): void {
  const { name, hidden = [], readOnly = [], access = {} } = definition
  for (const [kind, given] of Object.entries(access))
    if (given instanceof Via && own(fields, given.field)?.kind !== 'id')
      refuse(
        `${name}.access.${kind}`,
        `via takes the name of a single reference, and "${given.field}" is none`,
      )
  for (const [field, shape] of Object.entries(fields)) {
    const place = `${name}.${field}`
    const isReferenceList = shape.kind === 'list' && shape.item.kind === 'id'
    checkStorable(place, shape, shapeOf(shape.schema, place, 'output'), {
      references: isReferenceList ? 2 : 1,
    })
    checkListUse(definition, field, shape)
    if ((hidden.includes(field) || readOnly.includes(field)) && !mayBeAbsent(shape)) {
      refuse(place, 'clients cannot set it, so make it optional or give it a default')
    }
    if ((hidden.includes(field) || readOnly.includes(field)) && definition.writable?.[field])
      refuse(place, 'no client can set it, so "writable" would open nothing. Keep one of the two')
    if (shape.kind === 'id' && !field.endsWith('Id')) refuse(place, 'end the name of a reference in "Id"')
    if (isReferenceList && !field.endsWith('Ids'))
      refuse(place, 'end the name of a list of references in "Ids"')
    if (isReferenceList && isNullable(shape.item)) refuse(place, 'a list of references cannot hold null')
    if (shape.kind === 'id' && shape.reference?.onDelete === 'setNull' && !isNullable(shape))
      refuse(place, "onDelete: 'setNull' needs a reference that is nullable or optional")
  }
}

function checkListUse(definition: AnyDefinition, field: string, shape: Shape): void {
  const {
    name,
    filters = [],
    sorts = [],
    search = [],
    unique = [],
    hidden = [],
    writeOnly = [],
    visible = {},
  } = definition
  const place = `${name}.${field}`
  const item = itemShape(shape)
  const isFilter = filters.includes(field) || (item.kind === 'id' && item.reference?.inverse !== undefined)
  if (isFilter && !isScalar(item))
    refuse(place, 'a filter is a single value or a list of them, and no object, file or free-form JSON')
  if ((sorts.includes(field) || unique.flat().includes(field)) && !isScalar(shape))
    refuse(place, 'a list, an object, a file or free-form JSON cannot be sorted by or unique')
  if (search.includes(field) && item.kind !== 'string')
    refuse(place, 'a search looks only in strings and lists of strings')
  if (isFilter && PAGE_PARAMETERS.includes(field))
    refuse(place, 'paging uses this name in a query. Give the filter another')
  const isSecret = hidden.includes(field) || writeOnly.includes(field) || field in visible
  if (isSecret && (isFilter || sorts.includes(field) || search.includes(field)))
    refuse(place, 'a filter, an inverse, a sort or a search would give away what clients may not see')
  // In a URL these two share their names with the conditions.
  if (isFilter && ((field === 'sort' && sorts.length > 0) || (field === 'search' && search.length > 0)))
    refuse(place, `this filter leaves no name for the ${field} in a URL. Give it another`)
}

/** A reference may be on the next `references` levels. `isFree` holds where GraphQL need not name the keys. */
function checkStorable(place: string, input: Shape, output: Shape, { references = 0, isFree = false }): void {
  if (input.kind !== output.kind) refuse(place, 'a field must keep its type through .pipe()')
  if (input.kind === 'entity') refuse(place, 'use reference() to point at another entity')
  if (input.kind === 'id' && references < 1)
    refuse(place, 'a reference is a field or the item of a list, and cannot lie deeper')
  if (input.kind === 'list' && output.kind === 'list')
    checkStorable(place, input.item, output.item, { references: references - 1, isFree })
  if (input.kind === 'object' && output.kind === 'object') {
    if (input.rest) checkStorable(place, input.rest, output.rest ?? input.rest, { isFree: true })
    else if (Object.keys(input.fields).length === 0)
      refuse(place, 'an object needs a field. For any keys, use z.record() or z.json()')
    for (const [name, field] of Object.entries(input.fields)) {
      const isKeyFree = isFree || input.rest !== undefined
      if (!isKeyFree || name in Object.prototype) checkFieldName(place, name)
      checkStorable(`${place}.${name}`, field, output.fields[name] ?? field, { isFree: isKeyFree })
    }
  }
  if (input.makeDefault) checkDefault(place, input, input.makeDefault)
}

function checkDefault(place: string, shape: Shape, makeDefault: () => unknown): void {
  let fault: string | undefined
  try {
    const value = makeDefault()
    conform({ ...shape, makeDefault: undefined }, value, place)
    fault = value === null ? undefined : refusalOf(shape, value)
  } catch (thrown) {
    if (thrown instanceof z.core.$ZodError) fault = thrown.issues[0]?.message
    else fault = thrown instanceof Misfit ? `it ${thrown.message}` : rootMessage(thrown)
  }
  if (fault) refuse(place, `the default fails the field's own validation: ${fault}. Change one of the two`)
}

function refusalOf(shape: Shape, value: unknown): string | undefined {
  try {
    return z.safeParse(shape.schema, value).error?.issues[0]?.message
  } catch {
    return undefined // An async validator, which `checkAsyncDefaults` asks.
  }
}

/** Asks the validators that `defineEntity` cannot wait for. */
export async function checkAsyncDefaults(place: string, shape: Shape): Promise<void> {
  const value = shape.makeDefault?.() ?? undefined
  const [issue] = (value !== undefined && (await z.safeParseAsync(shape.schema, value)).error?.issues) || []
  if (issue)
    refuse(place, `the default fails the field's own validation: ${issue.message}. Change one of the two`)
  for (const part of partsOf(shape)) await checkAsyncDefaults(place, part)
}
