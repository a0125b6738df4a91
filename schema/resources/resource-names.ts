import type { Entity } from '../../src/core/definition/entity.js'
import { camelCase, lowerFirst } from '../../src/core/definition/names.js'
import type { Service } from '../../src/core/definition/service.js'
import { fieldsOf, type Shape } from '../../src/core/definition/shape.js'
import type { FieldRank } from '../generated-fields.js'
import type { TypeNames } from '../type-names.js'

export type WriteOperation = 'create' | 'update' | 'delete'

/** An entity as `resource` serves it. */
export interface Resource {
  entity: Entity
  /** The entity's own service, and that of its twin. Without any, it has its type and relations alone. */
  variants: { suffix: string; service: Service }[]
  operations: WriteOperation[]
  isBuiltIn: boolean
}

/** A name that is absent belongs to a type which the entity does not need. */
export interface ResourceNames {
  edge: string
  connection: string
  query: string
  mutation?: string
  filter?: string
  create?: string
  update?: string
  event: string
  actions: Record<'created' | 'updated' | 'deleted', string>
}

export type NamedResource = Resource & { names: ResourceNames }

export function claimNames(names: TypeNames, { entity, operations }: Resource): ResourceNames {
  const { name, model } = entity
  const object = (wanted: string): string => names.claim(wanted, `${wanted}Object`)
  // GraphQL has no input object without fields, so then there is no argument either.
  const input = (wanted: string, shape: Shape, isServed = true): string | undefined =>
    isServed && Object.keys(fieldsOf(shape)).length > 0 ? object(wanted) : undefined
  return {
    edge: object(`${name}Edge`),
    connection: object(`${name}Connection`),
    query: object(`${model.plural}Query`),
    mutation: operations.length > 0 ? object(`${model.plural}Mutation`) : undefined,
    filter: input(`${name}Filter`, model.filter, model.filters.length > 0),
    create: input(`Create${name}Input`, model.create.client, operations.includes('create')),
    update: input(`Update${name}Input`, model.update.client, operations.includes('update')),
    event: names.claim(`${name}Event`, `${name}EventUnion`),
    actions: {
      created: object(`${name}Created`),
      updated: object(`${name}Updated`),
      deleted: object(`${name}Deleted`),
    },
  }
}

/** A field's name, and that of the first release where it differs: `faqs`, and `fAQs`. */
export function spellingsOf(word: string, ending = ''): { name: string; deprecationReason?: string }[] {
  const name = camelCase(word) + ending
  const former = lowerFirst(word) + ending
  return name === former ? [{ name }] : [{ name }, { name: former, deprecationReason: `Use ${name}.` }]
}

export const rankOf = ({ isBuiltIn }: Resource, deprecationReason?: string): FieldRank =>
  deprecationReason ? 'formerName' : isBuiltIn ? 'builtIn' : 'generated'
