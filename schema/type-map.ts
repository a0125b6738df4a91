import { type InputFieldMap, InputListRef, type InputType, ListRef } from '@pothos/core'
import { GraphQLError } from 'graphql'
import type { Where } from '../src/core/definition/access.js'
import type { Entity, Row } from '../src/core/definition/entity.js'
import { upperFirst } from '../src/core/definition/names.js'
import { present, type Showing } from '../src/core/definition/present.js'
import { graphqlName } from '../src/core/definition/read-schema.js'
import {
  deprecationOf,
  fieldsOf,
  isNullable,
  mayBeAbsent,
  partsOf,
  type Shape,
} from '../src/core/definition/shape.js'
import { unwrapped } from '../src/core/errors/results.js'
import { rootMessage, StartError } from '../src/core/errors/start-error.js'
import { isList, isObject, mapValues, pickBy } from '../src/core/helpers/objects.js'
import { checkOptions } from '../src/core/helpers/options.js'
import { DATE_TIME } from '../src/core/kinds/date.js'
import type { FieldKind, OwnScalar } from '../src/core/kinds/kind.js'
import { fieldKindOf } from '../src/core/kinds/kinds.js'
import type { Ctx } from '../src/core/request/ctx.js'
import {
  type Builder,
  type EntityRef,
  type EnumRef,
  type Output,
  property,
  type Types,
  untyped,
} from './builder.js'
import { enumItems } from './enum-items.js'
import { fileType } from './file-type.js'
import { TypeNames } from './type-names.js'

type ScalarRef = PothosSchemaTypes.ScalarRef<Types, unknown, unknown>

/** A variable inside a literal may have been left out, and is then undefined. */
function withoutGaps(value: unknown): unknown {
  if (isList(value)) return value.map((item) => withoutGaps(item) ?? null)
  return isObject(value)
    ? mapValues(
        pickBy(value, (member) => member !== undefined),
        withoutGaps,
      )
    : value
}

export const documentation = ({ notes }: Shape): { description?: string; deprecationReason?: string } => ({
  description: notes.description,
  deprecationReason: deprecationOf(notes),
})

export interface InputField {
  type: InputType<Types>
  required: boolean
  description?: string
}

type Direction = 'input' | 'output'

const inputName = (name: string): string => `${name.replace(/Input$/, '')}Input`

/** All that decides a shape's GraphQL type. */
function signatureOf(shape: Shape, direction: Direction): string {
  const outline = (part: Shape): unknown => {
    if (part.kind === 'enum') return [...part.values].sort()
    if (part.kind === 'entity') return part.entity.name
    if (part.kind === 'list') return { list: outline(part.item) }
    if (part.kind !== 'object') return part.kind === 'dateText' ? 'date' : part.kind
    return Object.entries(part.fields)
      .map(([name, field]) => [name, isNullable(field), outline(field)])
      .sort()
  }
  return JSON.stringify([shape.kind === 'enum' || direction, outline(shape)])
}

const WITHOUT_RECORDS: Showing = { current: (entity) => entity, paths: new Map() }

const holdsEntity = (shape: Shape): boolean => shape.kind === 'entity' || partsOf(shape).some(holdsEntity)

/** GraphQL types from zod shapes. A type without `.meta({ id })` is named after its place, as in `TicketStatus`. */
export class TypeMap {
  readonly names = new TypeNames()
  readonly #entities = new Map<string, EntityRef>()
  readonly #enums = new Map<string, EnumRef>()
  readonly #objects = new Map<string, Output>()
  readonly #inputs = new Map<string, InputType<Types>>()
  /** The stored objects that take any key. A hand-written one that also declares keys keeps its object type. */
  readonly #freeForm = new WeakSet<object>()
  readonly #storedEnums = new WeakSet<object>()
  readonly #scalars = new Map<string, ScalarRef>()
  #json: ScalarRef | undefined
  #file: Output | undefined

  constructor(
    readonly builder: Builder,
    readonly isRelay: boolean,
  ) {}

  get cursor(): 'String' | 'ID' {
    return this.isRelay ? 'String' : 'ID'
  }

  /** Keeps the names that the program gave in this shape. Call it before any type is made. */
  reserve(shape: Shape, direction: Direction, isStored = false): void {
    if (shape.kind === 'object' && shape.rest && isStored) this.#freeForm.add(shape.schema)
    if (shape.kind === 'enum' && isStored) this.#storedEnums.add(shape.schema)
    if (this.#isJson(shape)) return
    const { id } = shape.notes
    if (id !== undefined && (shape.kind === 'enum' || shape.kind === 'object')) {
      checkOptions(`.meta({ id: '${id}' })`, graphqlName, id)
      this.names.reserve(
        shape.kind === 'object' && direction === 'input' ? inputName(id) : id,
        signatureOf(shape, direction),
      )
    }
    for (const part of partsOf(shape)) this.reserve(part, direction, isStored)
  }

  reserveEntity(entity: Entity): void {
    const { name, model } = entity
    this.names.reserve(name, `entity ${name}`)
    // An update's fields have schemas of their own.
    for (const shape of Object.values(fieldsOf(model.update.client)))
      if (shape.kind === 'object' && shape.rest) this.#freeForm.add(shape.schema)
    for (const shape of Object.values(model.fields)) this.reserve(shape, 'input', true)
    for (const { shape } of model.view) this.reserve(shape, 'output', true)
  }

  get json(): ScalarRef {
    return (this.#json ??= this.#scalar('JSON', {
      description: 'Any JSON value.',
      serialize: (value) => value,
      parseValue: withoutGaps,
    }))
  }

  /** A further scalar that takes any JSON value. */
  freeFormScalar(name: string): ScalarRef {
    return this.#scalar(name, { serialize: (value) => value, parseValue: withoutGaps })
  }

  get dateTime(): ScalarRef {
    return this.#ownScalar(DATE_TIME)
  }

  #ownScalar({ name, parseValue, ...config }: OwnScalar): ScalarRef {
    const parse = (value: unknown): unknown => {
      try {
        return parseValue(value)
      } catch (thrown) {
        throw new GraphQLError(rootMessage(thrown))
      }
    }
    return once(this.#scalars, name, () => this.#scalar(name, { ...config, parseValue: parse }))
  }

  /** Usable before the entity's type is described, so that entities can refer to each other. */
  entity({ name }: Pick<Entity, 'name'>): EntityRef {
    const ref = this.#entities.get(name) ?? this.builder.objectRef<Row>(name)
    this.#entities.set(name, ref)
    return ref
  }

  /** It grows while it is read, as a type may ask for further ones. */
  get entityNames(): Iterable<string> {
    return this.#entities.keys()
  }

  output(shape: Shape, place: string): Output {
    if (shape.kind === 'entity') return this.entity(shape.entity)
    if (shape.kind === 'file') return (this.#file ??= fileType(this))
    if (shape.kind === 'enum') return this.#enum(shape, place)
    if (shape.kind === 'list')
      return new ListRef<Types, unknown[]>(this.output(shape.item, place), isNullable(shape.item))
    if (shape.kind !== 'object' || this.#isJson(shape)) return this.#leaf(shape, place)
    const wanted = shape.notes.id ?? place
    const name = this.names.claim(wanted, `${wanted}Object`, signatureOf(shape, 'output'))
    return once(this.#objects, name, () => {
      const types = mapValues(shape.fields, (field, key) => ({
        field,
        type: this.output(field, wanted + upperFirst(key)),
      }))
      return this.builder.objectRef<object>(name).implement({
        fields: (t) =>
          mapValues(types, ({ field, type }, key) =>
            t.field({
              ...documentation(field),
              ...this.#member(field, key),
              type,
              nullable: isNullable(field),
            }),
          ),
      })
    })
  }

  /** No selection reaches into the scalar JSON. So where that stands for an object, this leaves out what is not declared. */
  trimmerOf(shape: Shape): ((value: unknown, ctx: Ctx) => Promise<unknown>) | undefined {
    let item = shape
    while (item.kind === 'list') item = item.item
    if (item.kind !== 'object' || !this.#isJson(item)) return undefined
    return async (value, ctx) => present(shape, await unwrapped(value), ctx, WITHOUT_RECORDS)
  }

  #member(shape: Shape, key: string): ReturnType<typeof property> | { resolve: () => never } {
    const trim = this.trimmerOf(shape)
    return trim
      ? { resolve: untyped<Where>((parent, _args, { ctx }) => trim(parent[key], ctx)) }
      : property(key)
  }

  input(shape: Shape, place: string): InputType<Types> {
    if (shape.kind === 'entity')
      throw new StartError(`${place}: an input cannot hold an entity. Take its id.`)
    if (shape.kind === 'enum') return this.#enum(shape, place)
    if (shape.kind === 'list')
      return new InputListRef<Types, unknown[]>(this.input(shape.item, place), !isNullable(shape.item))
    if (shape.kind !== 'object' || this.#isJson(shape)) return this.#leaf(shape, place)
    const owner = shape.notes.id ?? place
    const name = this.names.claim(inputName(owner), `${inputName(owner)}Object`, signatureOf(shape, 'input'))
    return this.inputObject(name, shape, owner)
  }

  /** The type of each of its fields is named after `owner` and `placeOf` the field. `further` is asked last, so it can name this type. */
  inputObject(
    name: string,
    shape: Shape,
    owner: string,
    placeOf = (key: string): string => key,
    further = (): Record<string, InputField> => ({}),
  ): InputType<Types> {
    return once(this.#inputs, name, () => {
      const fields = this.#inputFields(shape, owner, placeOf)
      return this.builder.inputType(name, {
        fields: (t) => mapValues({ ...fields, ...further() }, (options) => t.field(options)),
      })
    })
  }

  arguments(shape: Shape, owner: string): InputFieldMap {
    const fields = this.#inputFields(shape, owner)
    return this.builder.args((t) => mapValues(fields, (options) => t.field(options)))
  }

  #inputFields(
    shape: Shape,
    owner: string,
    placeOf = (key: string): string => key,
  ): Record<string, InputField> {
    return mapValues(fieldsOf(shape), (field, key) => {
      // zod applies every default. The schema shows only those that will hardly be worked out anew for each call.
      const showsDefault = !field.optional && (field.kind === 'enum' || field.kind === 'boolean')
      const defaultValue = showsDefault ? field.makeDefault?.() : undefined
      const required = !mayBeAbsent(field)
      // GraphQL forbids deprecating what must be given.
      const { description, deprecationReason } = documentation(field)
      const notes = { description, deprecationReason: required ? undefined : deprecationReason }
      return { ...notes, type: this.input(field, owner + upperFirst(placeOf(key))), required, defaultValue }
    })
  }

  #enum(shape: Shape & { kind: 'enum' }, place: string): EnumRef {
    const wanted = shape.notes.id ?? place
    const name = this.names.claim(wanted, `${wanted}Enum`, signatureOf(shape, 'output'))
    return once(this.#enums, name, () =>
      this.builder.enumType(name, {
        values: enumItems(name, shape),
        extensions: { isStored: this.#storedEnums.has(shape.schema) },
      }),
    )
  }

  #isJson(shape: Shape): boolean {
    if (shape.kind !== 'object') return shape.kind === 'json'
    return (
      shape.rest !== undefined && (Object.keys(shape.fields).length === 0 || this.#freeForm.has(shape.schema))
    )
  }

  #leaf(shape: Shape, place: string): ScalarRef | Extract<FieldKind['scalar'], string> {
    const scalar = fieldKindOf(shape)?.scalar
    if (scalar) return typeof scalar === 'string' ? scalar : this.#ownScalar(scalar)
    if (holdsEntity(shape))
      throw new StartError(
        `${place}: free-form JSON cannot hold an entity, whose hidden fields it would show. Use z.object().`,
      )
    return this.json
  }

  #scalar(
    name: string,
    config: {
      description?: string
      serialize: (value: unknown) => unknown
      parseValue: (value: unknown) => unknown
    },
  ): ScalarRef {
    // Pothos wants a scalar's name in the builder's types, and ours gives way to the program's.
    return this.builder.scalarType(this.names.claim(name, `Duet${name}`) as 'DateTime', config as never)
  }
}

function once<Ref>(known: Map<string, Ref>, name: string, create: () => Ref): Ref {
  const ref = known.get(name) ?? create()
  known.set(name, ref)
  return ref
}
