import type { Entity } from '../../src/core/definition/entity.js'
import { camelCase, pathCase } from '../../src/core/definition/names.js'
import { fieldsOf, type Shape } from '../../src/core/definition/shape.js'
import { keysOf } from '../../src/core/definition/values.js'
import { mapValues, pickBy } from '../../src/core/helpers/objects.js'
import { termOf } from '../../src/core/lists/terms.js'
import type { Registry } from '../../src/services/entities/registry.js'
import type { RoutedEntity } from '../resource-routes.js'
import type { Dependent, EntityView, Field } from './contract.js'
import { describeField, describeFields } from './describe-field.js'

function dependentsOf(registry: Registry, target: Entity): Dependent[] {
  return registry.dependentsOf(target).map(({ entity, field, onDelete }) => {
    const reached = new Set(onDelete === 'cascade' ? [entity] : [])
    for (const each of reached)
      for (const next of registry.dependentsOf(each))
        if (next.onDelete === 'cascade') reached.add(next.entity)
    const further = [...reached].slice(1).map(({ model }) => model.plural)
    return { entity: entity.name, plural: entity.model.plural, field, onDelete, further }
  })
}

const markingSecrets = ({ model }: Entity, fields: Field[]): Field[] =>
  fields.map((field) => {
    const shown = model.view.find(({ name }) => name === field.name)
    // The default of a field that not everyone may see is no less secret.
    return shown && !shown.isVisible
      ? field
      : { ...field, isSecret: !shown, default: field.default && {}, mayBeBlank: false }
  })

export const fieldsToCreate = (entity: Entity, input: Shape): Field[] =>
  markingSecrets(entity, describeFields(input))

/** As the entity declares them, since an update's own shapes are all optional. */
export const fieldsToUpdate = (entity: Entity, input: Shape): Field[] =>
  markingSecrets(
    entity,
    Object.entries(fieldsOf(input)).map(([name, shape]) => {
      const field = describeField(name, entity.model.fields[name] ?? shape)
      return { ...field, default: undefined, mayBeBlank: field.default?.value === '' }
    }),
  )

/** Without the route, a form leaves such a field out. */
export const withUploads = (fields: Field[], routes?: RoutedEntity): Field[] =>
  fields.flatMap((field): Field[] => {
    const item = field.kind === 'list' ? field.item : field
    if (item.kind !== 'file') return [field]
    if (!routes?.served.has('upload')) return []
    const file = { ...item, upload: `${routes.path}/files` }
    return [field.kind === 'list' ? { ...field, item: file } : file]
  })

/** What an admin has in place of `sorts` and `search`. */
export function listsForAdmins({ model }: Entity): Partial<EntityView> {
  const further = model.forAdmins?.model
  const fields = further?.sorts.flatMap((name) =>
    further.stored[name] ? [describeField(name, further.stored[name])] : [],
  )
  return further ? { sorts: fields, search: [...further.search] } : {}
}

/** All that is the same for every caller. */
export function describeEntity(registry: Registry, routes: RoutedEntity): EntityView {
  const { entity, path, operations, hasEvents, served } = routes
  const { name, model } = entity
  const conditions = fieldsOf(model.filter)
  const asConditions = (fields: readonly string[], ending = ''): Field[] =>
    fields.flatMap((field) => {
      const shape = conditions[field + ending]
      return shape ? [describeField(field, shape)] : []
    })
  return {
    name,
    plural: model.plural,
    slug: pathCase(model.plural),
    path,
    description: model.description,
    events: hasEvents ? `${camelCase(name)}Events` : undefined,
    shown: model.view.map((field) => ({ ...describeField(field.name, field.shape), default: undefined })),
    create: operations.includes('create')
      ? withUploads(fieldsToCreate(entity, model.create.client), routes)
      : undefined,
    update: withUploads(fieldsToUpdate(entity, model.update.client), routes),
    guarded: Object.keys(model.writable),
    filters: asConditions(model.filters),
    sorts: asConditions(model.sorts, '_gte'),
    ranges: [...model.sorts],
    search: [...model.search],
    contains: model.search.filter((field) => model.conditions[`${field}_contains`]?.op === 'contains'),
    relations: mapValues(
      pickBy(model.relations, (_, each) => termOf(entity, each, 'client')?.kind === 'relation'),
      ({ field }) => field,
    ),
    served: [...served],
    keys: keysOf(entity).map((key) => key.join()),
    dependents: dependentsOf(registry, entity),
  }
}
