import SchemaBuilder, {
  InputListRef,
  type InputFieldMap,
  type InputType,
  ListRef,
  type OutputType,
} from '@pothos/core'
import { GraphQLError, type GraphQLFieldResolver } from 'graphql'
import type { GraphqlContext } from '../plugins/graphql/context.js'
import type { Entity, Row } from '../src/core/definition/entity.js'
import { constantCase, upperFirst } from '../src/core/definition/names.js'
import { mapValues } from '../src/core/helpers/objects.js'
import { deprecationOf, fieldsOf, mayBeAbsent, type Shape } from '../src/core/definition/shape.js'
import { StartError } from '../src/core/errors/start-error.js'

interface UserTypes {
  Context: GraphqlContext
  Scalars: { DateTime: { Input: string; Output: Date | string } }
  DefaultFieldNullability: false
}

export type Types = PothosSchemaTypes.ExtendDefaultTypes<UserTypes>

export type Builder = PothosSchemaTypes.SchemaBuilder<Types>

export type Output = OutputType<Types>

export type EntityRef = PothosSchemaTypes.ObjectRef<Types, Row>

type EnumRef = PothosSchemaTypes.EnumRef<Types, unknown>

const SCALARS = {
  string: 'String',
  integer: 'Int',
  float: 'Float',
  boolean: 'Boolean',
  id: 'ID',
  date: 'DateTime',
  dateText: 'DateTime',
} as const

export function createBuilder(): Builder {
  const builder = new SchemaBuilder<UserTypes>({ defaultFieldNullability: false })
  builder.scalarType('DateTime', {
    description: 'An instant, in ISO 8601.',
    serialize: (value) => (value instanceof Date ? value.toISOString() : value),
    parseValue(value) {
      if (typeof value === 'string') return value
      throw new GraphQLError('A DateTime is a string in ISO 8601')
    },
  })
  return builder
}

export const isNullable = ({ optional, nullable }: Shape): boolean => optional || nullable

export const documentation = ({ notes }: Shape): { description?: string; deprecationReason?: string } => ({
  description: notes.description,
  deprecationReason: deprecationOf(notes),
})

/** One kind of named type. A name stands for one type, however many fields use it. */
class Named<Ref> {
  readonly #known = new Map<string, { ref: Ref; members: string }>()

  get(name: string, members: string[], create: () => Ref): Ref {
    const known = this.#known.get(name) ?? { ref: create(), members: members.join() }
    if (known.members !== members.join()) {
      throw new StartError(`Two GraphQL types are named ${name}. Give one another name, with .meta({ id }).`)
    }
    this.#known.set(name, known)
    return known.ref
  }
}

/** GraphQL types from zod shapes. A type without `.meta({ id })` is named after its place, as in `TicketStatus`. */
export class TypeMap {
  readonly #entities = new Map<string, EntityRef>()
  readonly #enums = new Named<EnumRef>()
  readonly #objects = new Named<Output>()
  readonly #inputs = new Named<InputType<Types>>()

  constructor(readonly builder: Builder) {}

  /** Usable before the entity's type is described, so that entities can refer to each other. */
  entity({ name }: Pick<Entity, 'name'>): EntityRef {
    const ref = this.#entities.get(name) ?? this.builder.objectRef<Row>(name)
    this.#entities.set(name, ref)
    return ref
  }

  output(shape: Shape, place: string): Output {
    if (shape.kind === 'entity') return this.entity(shape.entity)
    if (shape.kind === 'enum') return this.#enum(shape, place)
    if (shape.kind === 'list')
      return new ListRef<Types, unknown[]>(this.output(shape.item, place), isNullable(shape.item))
    if (shape.kind !== 'object') return SCALARS[shape.kind]
    const name = shape.notes.id ?? place
    return this.#objects.get(name, Object.keys(shape.fields), () => {
      const types = mapValues(shape.fields, (field, key) => ({
        field,
        type: this.output(field, name + upperFirst(key)),
      }))
      return this.builder.objectRef<object>(name).implement({
        fields: (t) =>
          mapValues(types, ({ field, type }, key) =>
            t.field({ ...documentation(field), ...property(key), type, nullable: isNullable(field) }),
          ),
      })
    })
  }

  input(shape: Shape, place: string): InputType<Types> {
    if (shape.kind === 'entity')
      throw new StartError(`${place}: an input cannot hold an entity. Take its id.`)
    if (shape.kind === 'enum') return this.#enum(shape, place)
    if (shape.kind === 'list')
      return new InputListRef<Types, unknown[]>(this.input(shape.item, place), !isNullable(shape.item))
    if (shape.kind !== 'object') return SCALARS[shape.kind]
    const name = shape.notes.id ?? place
    return this.inputObject(`${name.replace(/Input$/, '')}Input`, shape, name)
  }

  /** The types of its fields are named after `owner`. */
  inputObject(name: string, shape: Shape, owner: string): InputType<Types> {
    return this.#inputs.get(name, Object.keys(fieldsOf(shape)), () => {
      const fields = this.#inputFields(shape, owner)
      return this.builder.inputType(name, { fields: (t) => mapValues(fields, (options) => t.field(options)) })
    })
  }

  arguments(shape: Shape, owner: string): InputFieldMap {
    const fields = this.#inputFields(shape, owner)
    return this.builder.args((t) => mapValues(fields, (options) => t.field(options)))
  }

  #inputFields(shape: Shape, owner: string): Record<string, { type: InputType<Types>; required: boolean }> {
    return mapValues(fieldsOf(shape), (field, key) => {
      // zod applies every default. The schema shows only those that will hardly be worked out anew for each call.
      const showsDefault = !field.optional && (field.kind === 'enum' || field.kind === 'boolean')
      const defaultValue = showsDefault ? field.makeDefault?.() : undefined
      const required = !mayBeAbsent(field)
      // GraphQL forbids deprecating what must be given.
      const { description, deprecationReason } = documentation(field)
      const notes = { description, deprecationReason: required ? undefined : deprecationReason }
      return { ...notes, type: this.input(field, owner + upperFirst(key)), required, defaultValue }
    })
  }

  #enum({ values, notes }: Shape & { kind: 'enum' }, place: string): EnumRef {
    const name = notes.id ?? place
    return this.#enums.get(name, values, () => {
      const items: Record<string, { value: string; description?: string; deprecationReason?: string }> = {}
      for (const value of values) {
        const {
          name: itemName = constantCase(value),
          description,
          deprecated,
        } = notes.enumItems?.[value] ?? {}
        if (!/^[A-Za-z]\w*$/.test(itemName) || itemName in items) {
          throw new StartError(
            `${name}: the item "${value}" needs a GraphQL name of its own, in .meta({ enumItems }).`,
          )
        }
        items[itemName] = { value, description, deprecationReason: deprecated }
      }
      return this.builder.enumType(name, { values: items })
    })
  }
}

/** The options of a field that only reads the property of its own name. It ends up without a resolver. */
export const property = (
  name: string,
): { resolve: () => never; extensions: { pothosExposedField: string } } => ({
  resolve: () => {
    throw new Error('This resolver is removed when the schema is built')
  },
  extensions: { pothosExposedField: name },
})

/** Pothos derives a resolver's type from a type written in the source. Ours are known only at run time. */
export const untyped = <Parent>(
  resolve: GraphQLFieldResolver<Parent, GraphqlContext, Record<string, unknown>>,
): (() => never) => resolve as () => never
