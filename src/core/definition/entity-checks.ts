import { z } from 'zod'
import type { AnyDefinition } from './define-entity.js'
import { fieldsOf, isScalar, mayBeAbsent, type Shape, shapeOf } from './shape.js'
import { StartError } from '../errors/start-error.js'

const OPTIONS = new Set<string>([
  ...['name', 'plural', 'description', 'fields', 'filters', 'access', 'unique', 'fixed', 'readOnly'],
  ...['writeOnly', 'hidden', 'visible', 'computed', 'beforeSave', 'migrations', 'cache'],
])
const BUILT_IN_FIELDS = ['id', 'version', 'createdAt', 'updatedAt', 'creatorId', 'creator']
const PAGE_PARAMETERS = ['limit', 'after']

function refuse(place: string, problem: string): never {
  throw new StartError(`${place}: ${problem}.`)
}

function checkFieldName(place: string, name: string): void {
  if (!/^[a-z][A-Za-z0-9_]*$/.test(name) || name in Object.prototype) {
    refuse(`${place}.${name}`, 'choose another name: a lower-case letter, then letters, digits or _')
  }
}

/** Types catch most of this, but not for JavaScript users, and a misspelt `hidden` would leak a field. */
export function checkDefinition(definition: AnyDefinition): void {
  const {
    name,
    plural = name,
    fields,
    access = {},
    computed = {},
    visible = {},
    migrations = [],
  } = definition
  for (const word of [name, plural]) {
    if (!/^[A-Z][A-Za-z0-9]*$/.test(word)) refuse(`Entity "${word}"`, 'write the name in PascalCase')
  }
  for (const option of Object.keys(definition))
    if (!OPTIONS.has(option)) refuse(name, `unknown option "${option}"`)
  if (Object.keys(fields).length === 0) refuse(name, 'an entity needs at least one field')

  for (const field of [...Object.keys(fields), ...Object.keys(computed)]) {
    checkFieldName(name, field)
    if (BUILT_IN_FIELDS.includes(field)) refuse(`${name}.${field}`, 'every record has this field already')
    if (field in fields && field in computed)
      refuse(`${name}.${field}`, 'a field is stored or computed, not both')
  }
  const { filters, unique, fixed, readOnly, writeOnly, hidden } = definition
  const lists = { filters, unique, fixed, readOnly, writeOnly, hidden, visible: Object.keys(visible) }
  for (const [option, names = []] of Object.entries(lists)) {
    for (const field of names) {
      const isCreator = field === 'creatorId' && (option === 'filters' || option === 'hidden')
      if (!isCreator && !Object.hasOwn(fields, field))
        refuse(`${name}.${field}`, `"${option}" names no such field`)
    }
  }
  for (const [operation, rule] of Object.entries<unknown>({ ...access })) {
    const known = ['read', 'create', 'update', 'delete'].includes(operation)
    const valid =
      typeof rule === 'function' || [undefined, 'public', 'user', 'owner', 'admin'].some((r) => r === rule)
    if (!known) refuse(`${name}.access.${operation}`, 'the operations are read, create, update and delete')
    if (!valid) refuse(`${name}.access.${operation}`, 'a rule is public, user, owner, admin or a function')
  }
  if (new Set(migrations.map((migration) => migration.name)).size < migrations.length) {
    refuse(name, 'two migrations have the same name')
  }
}

export function checkFields(definition: AnyDefinition, fields: Record<string, Shape>): void {
  const {
    name,
    filters = [],
    unique = [],
    hidden = [],
    readOnly = [],
    writeOnly = [],
    visible = {},
  } = definition
  for (const [field, shape] of Object.entries(fields)) {
    const place = `${name}.${field}`
    checkStorable(place, shape, shapeOf(shape.schema, place, 'output'))
    if ((filters.includes(field) || unique.includes(field)) && !isScalar(shape)) {
      refuse(place, 'a list or an object cannot be a filter or unique')
    }
    if (filters.includes(field) && PAGE_PARAMETERS.includes(field))
      refuse(place, 'paging uses this name in a query')
    const isSecret = hidden.includes(field) || writeOnly.includes(field) || field in visible
    const isFilter =
      filters.includes(field) || (shape.kind === 'id' && shape.reference?.inverse !== undefined)
    if (isFilter && isSecret) refuse(place, 'a filter or an inverse would give away what clients may not see')
    if ((hidden.includes(field) || readOnly.includes(field)) && !mayBeAbsent(shape)) {
      refuse(place, 'clients cannot set it, so make it optional or give it a default')
    }
    if (shape.kind === 'id' && !field.endsWith('Id')) refuse(place, 'end the name of a reference in "Id"')
  }
}

function checkStorable(place: string, input: Shape, output: Shape, nested = false): void {
  if (input.kind !== output.kind) refuse(place, 'a field must keep its type through .pipe()')
  if (input.kind === 'entity') refuse(place, 'use reference() to point at another entity')
  if (input.kind === 'id' && nested) refuse(place, 'a reference cannot be inside a list or an object')
  const fallback = input.makeDefault?.() ?? undefined
  if (fallback !== undefined && refuses(input, fallback))
    refuse(place, "the default fails the field's own validation")
  if (input.kind === 'list' && output.kind === 'list') checkStorable(place, input.item, output.item, true)
  if (input.kind === 'object' && Object.keys(input.fields).length === 0)
    refuse(place, 'an object needs a field')
  for (const [name, field] of Object.entries(fieldsOf(input))) {
    checkFieldName(place, name)
    checkStorable(`${place}.${name}`, field, fieldsOf(output)[name] ?? field, true)
  }
}

function refuses(shape: Shape, value: unknown): boolean {
  try {
    return !z.safeParse(shape.schema, value).success
  } catch {
    return false // An async validator cannot be asked here.
  }
}
