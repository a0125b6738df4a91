import { z } from 'zod'
import { isAppError } from '../errors/define-error.js'
import { atOnce, isResult, orThrow } from '../errors/results.js'
import { StartError } from '../errors/start-error.js'
import { isObject, pickBy } from '../helpers/objects.js'
import { checkOptions } from '../helpers/options.js'
import { itemShape } from '../lists/conditions.js'
import type { Where } from './access.js'
import { checkDefinition, checkFields, referenceOptions } from './entity-checks.js'
import type {
  Entity,
  EntityDefinition,
  EntityModel,
  Fields,
  Inputs,
  References,
  Relation,
  Row,
  Stored,
  ViewField,
} from './entity.js'
import { conditionsOf, partial, uniqueValuesOf } from './list-conditions.js'
import { pathCase, regularPlural, relationName, tableOf } from './names.js'
import { shapeOf } from './read-schema.js'
import { fieldsOf, holdsFile, idSchema, markKind, type Reference, type Shape } from './shape.js'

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

/** What `beforeSave` has answered, plainly or in a Result. */
export function changesFrom(entityName: string, answer: unknown): Where {
  const changes = isResult(answer) ? orThrow(answer) : answer
  // Anything else would be read as "no changes".
  if (isObject(changes) && !(Symbol.iterator in changes || changes instanceof Error || isAppError(changes)))
    return changes
  throw new TypeError(`${entityName}.beforeSave must return the changes`)
}

export function defineEntity<
  F extends Fields,
  Filter extends (keyof F & string) | 'creatorId' = never,
  Computed = Record<string, unknown>,
  Sort extends (keyof F & string) | 'createdAt' | 'updatedAt' = never,
>(
  definition: EntityDefinition<F, Filter, Computed, Sort>,
): Entity<Stored<F>, z.input<z.ZodObject<F>>, Filter | References<F>, Sort>
export function defineEntity(definition: AnyDefinition): Entity {
  checkDefinition(definition)
  const { name, access = {}, filters = [], totals = [], sorts = [], search = [], fixed = [] } = definition
  const groups = (definition.unique ?? []).map((group) => [...new Set([group].flat())])
  const unique = [...new Map(groups.map((group) => [group.toSorted().join(), group])).values()]
  const fields = fieldsOf(objectShape(name, definition.fields))
  checkFields(definition, fields)

  const references: Record<string, Reference> = {}
  const files: EntityModel['files'] = {}
  for (const [field, shape] of Object.entries(fields)) {
    const item = itemShape(shape)
    if (item.kind === 'id' && item.reference) references[field] = item.reference
    if (item.kind === 'file') files[field] = item.limits
  }
  const ownerField = access.read === 'owner' ? ['creatorId'] : []
  const changeable = inputsOf(definition, {
    ...pickBy(definition.fields, (_, field) => !fixed.includes(field)),
    ...(definition.writable?.creatorId && { creatorId: idSchema() }),
  })
  const stored = { ...fields, ...fieldsOf(objectShape(name, RECORD_SCHEMAS)) }
  const filterable = Object.keys(stored).filter(
    (field) => filters.includes(field) || references[field]?.inverse !== undefined,
  )

  const stray = totals.find((field) => !filterable.includes(field))
  if (stray !== undefined) throw new StartError(`${name}.${stray}: "totals" takes only filters.`)

  const plural = definition.plural ?? regularPlural(name)
  const entity: Entity = {
    name,
    schema: markKind(z.custom<Row>(isObject), () => ({ kind: 'entity', entity })),
    model: {
      plural,
      table: tableOf(name),
      formerTables: [...new Set([definition.renamedFrom ?? []].flat().map(tableOf))].filter(
        (table) => table !== tableOf(name),
      ),
      description: definition.description,
      fields,
      stored,
      filters: filterable,
      totals: [...new Set(totals)],
      sorts: [...new Set(sorts)],
      search: [...new Set(search)],
      ...conditionsOf(stored, { filters: filterable, sorts, search }),
      indexed: [...new Set([...ownerField, ...filters, ...Object.keys(references)])].filter(
        (field) => fields[field]?.kind !== 'list' && !unique.some((group) => group.join() === field),
      ),
      unique,
      uniqueValues: uniqueValuesOf(stored, unique),
      references,
      relations: relationsOf({ ...references, creatorId: { to: 'User' } }),
      files,
      create: inputsOf(definition, definition.fields),
      update: { client: partial(changeable.client), system: partial(changeable.system) },
      view: viewOf(definition),
      access,
      writable: definition.writable ?? {},
      scopes: { read: `${pathCase(plural)}:read`, write: `${pathCase(plural)}:write` },
      beforeSave: definition.beforeSave,
      migrations: definition.migrations ?? [],
      history: definition.history === true ? {} : definition.history || undefined,
      cache: definition.cache,
    },
  }
  return entity
}

const relationsOf = (references: Record<string, { to: string }>): Record<string, Relation> =>
  Object.fromEntries(
    Object.entries(references).map(([field, { to }]) => [relationName(field), { field, to }]),
  )

const RECORD_SCHEMAS = {
  id: idSchema(),
  creatorId: idSchema().nullable(),
  version: z.int(),
  createdAt: z.iso.datetime(),
  updatedAt: z.iso.datetime(),
}

const objectShape = (name: string, fields: Fields): Shape => shapeOf(z.object(fields), name, 'input')

function inputsOf({ name, hidden = [], readOnly = [] }: AnyDefinition, fields: Fields): Inputs {
  const open = pickBy(fields, (_, field) => !hidden.includes(field) && !readOnly.includes(field))
  return { client: objectShape(name, open), system: objectShape(name, fields) }
}

function viewOf(definition: AnyDefinition): ViewField[] {
  const { hidden = [], writeOnly = [], visible = {}, computed = {} } = definition
  const field = (name: string, schema: z.ZodType, read?: ViewField['read']): ViewField => {
    const place = `${definition.name}.${name}`
    const shape = shapeOf(schema, place, 'output')
    if (itemShape(shape).kind !== 'file' && holdsFile(shape))
      throw new StartError(`${place}: a file is a field or the item of a list, and cannot lie deeper.`)
    return { name, shape, read }
  }
  const stored = Object.entries(definition.fields).map(([name, schema]) => {
    const rule = visible[name]
    if (!rule) return field(name, schema)
    const isVisible: ViewField['isVisible'] = (user, record) =>
      atOnce(`${definition.name}.visible.${name}`, rule(user, record)) === true
    const read: ViewField['read'] = (record, currentUser) => {
      const user = currentUser()
      return user && isVisible(user, record) ? record[name] : null
    }
    return { ...field(name, schema.nullable(), read), isVisible }
  })
  const { id, ...others } = RECORD_SCHEMAS
  return [
    field('id', id),
    ...stored,
    ...Object.entries(computed).map(([name, { type, get }]) =>
      field(name, type, (record) => atOnce(`${definition.name}.computed.${name}.get`, get(record))),
    ),
    ...Object.entries(others).map(([name, schema]) => field(name, schema)),
  ].filter(({ name }) => !hidden.includes(name) && !writeOnly.includes(name))
}
