import type { Entity, RecordMeta, Row, ViewField } from '../../src/core/definition/entity.js'
import { relationName, upperFirst } from '../../src/core/definition/names.js'
import { present, readField } from '../../src/core/definition/present.js'
import type { ListQuery } from '../../src/core/definition/service.js'
import { holdsFile, isNullable } from '../../src/core/definition/shape.js'
import { invalid } from '../../src/core/definition/validation.js'
import { Fault, ifFound, mapped } from '../../src/core/errors/results.js'
import { StartError } from '../../src/core/errors/start-error.js'
import { isList, isObject } from '../../src/core/helpers/objects.js'
import type { ValueCount } from '../../src/core/lists/tally.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { ANY_KEY } from '../../src/core/request/scopes.js'
import { User } from '../../src/services/accounts/users.js'
import { referredBy } from '../../src/services/entities/referred.js'
import type { Registry } from '../../src/services/entities/registry.js'
import { type EntityRef, type InterfaceOf, type Output, property, type Types, untyped } from '../builder.js'
import type { FieldOwner, GeneratedFields } from '../generated-fields.js'
import { documentation, type TypeMap } from '../type-map.js'
import { connect, type ConnectionRef, connectionType, type Lister, pageInfoType } from './connections.js'
import { ListArguments } from './list-arguments.js'
import { nodeInterface } from './relay-style.js'
import type { NamedResource } from './resource-names.js'

/** Whoever has a record may have its fields, and a relation's service checks the key's scope. */
const OPEN_TO_KEYS = { extensions: { duet: { scope: ANY_KEY } } }

/** The GraphQL type of each entity, with its relations. */
export class EntityTypes {
  /** In the Relay style alone. */
  readonly node: InterfaceOf<object> | undefined
  /** Adds the fields that take a list's arguments. */
  readonly lastOfAll: (() => void)[] = []
  /** By entity, in the namespaced style. */
  readonly namespaces = new Map<string, Partial<Record<'Query' | 'Mutation', FieldOwner>>>()
  readonly #listArguments = new Map<string, ListArguments>()
  readonly #connections = new Map<string, ConnectionRef>()
  readonly #pageInfo: Output
  #valueCount: PothosSchemaTypes.ObjectRef<Types, ValueCount> | undefined
  readonly #entityInterface: PothosSchemaTypes.InterfaceRef<Types, RecordMeta>

  constructor(
    readonly types: TypeMap,
    readonly fields: GeneratedFields,
    private readonly registry: Registry,
    /** The entities that relations lead to and from. */
    private readonly served: string[],
  ) {
    const { dateTime } = types
    this.#entityInterface = types.builder
      .interfaceRef<RecordMeta>(types.names.claim('Entity', 'DuetEntity'))
      .implement({
        fields: (t) => ({
          id: t.exposeID('id'),
          version: t.exposeInt('version'),
          createdAt: t.field({ ...property('createdAt'), type: dateTime }),
          updatedAt: t.field({ ...property('updatedAt'), type: dateTime }),
        }),
      })
    this.#pageInfo = pageInfoType(types)
    this.node = types.isRelay ? nodeInterface(types) : undefined
  }

  addConnection(resource: NamedResource): void {
    this.#connections.set(resource.entity.name, connectionType(this.types, this.#pageInfo, resource))
  }

  connectionOf(entity: string): ConnectionRef {
    const connection = this.#connections.get(entity)
    if (!connection) throw new StartError(`${entity} is not served over GraphQL.`)
    return connection
  }

  add(entity: Entity): void {
    const { builder } = this.types
    const { view, references, description, cache } = entity.model
    const ref = this.types.entity(entity)
    builder.objectType(ref, {
      description,
      interfaces:
        this.node && this.served.includes(entity.name)
          ? [this.#entityInterface, this.node]
          : [this.#entityInterface],
      extensions: { duet: { entity: true, cache } },
    })

    for (const field of view) {
      const { name, shape } = field
      const options = {
        ...documentation(shape),
        type: this.types.output(shape, entity.name + upperFirst(name)),
        nullable: isNullable(shape),
      }
      const trim = this.types.trimmerOf(shape) ?? ((value: unknown) => value)
      const isFile = holdsFile(shape)
      const resolve = untyped<Row>((record, _args, { ctx }) => {
        const value = readField(field, record, ctx)
        return isFile
          ? present(shape, value, ctx, this.registry, { entity, id: record.id })
          : trim(value, ctx)
      })
      const resolver = field.read || isFile ? { ...OPEN_TO_KEYS, resolve } : property(name)
      this.fields.add(ref, name, {
        rank: 'generated',
        origin: 'the field',
        build: (t) => t.field({ ...options, ...resolver }),
      })
      const target = name === 'creatorId' ? User.name : references[name]?.to
      if (!target || !this.served.includes(target)) continue
      if (shape.kind === 'list') {
        this.#addReferred(ref, field, target)
        continue
      }
      this.fields.add(ref, relationName(name), {
        rank: 'generated',
        origin: `the record that ${name} refers to`,
        build: (t) =>
          t.field({
            ...OPEN_TO_KEYS,
            type: this.types.entity({ name: target }),
            nullable: true,
            resolve: untyped<Row>((record, _args, { ctx }) =>
              this.#follow(ctx, target, readField(field, record, ctx)),
            ),
          }),
      })
    }
    for (const [field, { to, inverse }] of Object.entries(references))
      if (inverse && [entity.name, to].every((name) => this.served.includes(name)))
        this.#addInverse(entity, field, to, inverse)
  }

  /** An entity without GraphQL has a type only if a hand-written field returns it. */
  addUnserved(): void {
    for (const name of this.types.entityNames) {
      if (this.served.includes(name)) continue
      const { entity } = this.registry.named(name)
      this.types.reserveEntity(entity)
      this.add(entity)
    }
  }

  /** Call it after all other types have their names. So what a later release adds here renames nothing. */
  addListTypes(resources: NamedResource[]): void {
    for (const { entity, names } of resources) {
      const filter =
        names.filter ?? this.types.names.claim(`${entity.name}Filter`, `${entity.name}FilterObject`)
      this.#listArguments.set(
        entity.name,
        new ListArguments(this.types, entity, filter, (name) => this.#listArguments.get(name)),
      )
    }
    for (const add of this.lastOfAll) add()
  }

  argumentsOf(entity: string): ListArguments {
    const listArguments = this.#listArguments.get(entity)
    if (!listArguments) throw new StartError(`${entity} is not served over GraphQL.`)
    return listArguments
  }

  get valueCount(): PothosSchemaTypes.ObjectRef<Types, ValueCount> {
    const { builder, names, json } = this.types
    return (this.#valueCount ??= builder
      .objectRef<ValueCount>(names.claim('ValueCount', 'DuetValueCount'))
      .implement({
        fields: (t) => ({
          value: t.field({ ...property('value'), type: json, nullable: true }),
          count: t.exposeInt('count'),
        }),
      }))
  }

  /** A field that lists related records: as a connection in the Relay style, and else as they are. */
  #addList(
    place: { type: EntityRef; name: string; origin: string },
    entity: Entity,
    sourceOf: (record: Row, ctx: Ctx, query: ListQuery) => [Lister, ListQuery] | undefined,
  ): void {
    const { isRelay } = this.types
    this.fields.add(place.type, place.name, {
      rank: 'generated',
      origin: place.origin,
      build: (t) => {
        const list = this.argumentsOf(entity.name)
        return t.field({
          ...OPEN_TO_KEYS,
          type: isRelay ? this.connectionOf(entity.name) : [this.types.entity(entity)],
          nullable: true,
          args: list.forList(),
          resolve: untyped<Row>((record, args, { ctx }) => {
            const source = sourceOf(record, ctx, list.read(args))
            if (!source) return null
            const [lister, query] = source
            return isRelay
              ? connect(entity, lister, ctx, query)
              : mapped(lister.list(ctx, query), ({ items }) => items)
          }),
        })
      },
    })
  }

  #addReferred(type: EntityRef, field: ViewField, target: string): void {
    const entity = this.registry.entityNamed(target)
    const name = relationName(field.name)
    this.#addList(
      { type, name, origin: `the records that ${field.name} refers to` },
      entity,
      (record, ctx, query) => {
        const ids = readField(field, record, ctx)
        return isList(ids) ? [referredBy(this.registry, target, ids.map(String)), query] : undefined
      },
    )
  }

  /** No loader is needed: the store sends the reads of one turn as one call. */
  #follow(ctx: Ctx, target: string, id: unknown): PromiseLike<Row | undefined> | null {
    if (typeof id !== 'string') return null
    return this.registry.named(target).service.get(ctx, id).then(ifFound)
  }

  #addInverse(entity: Entity, field: string, target: string, name: string): void {
    const service = this.registry.named(entity.name).service
    const place = {
      type: this.types.entity({ name: target }),
      name,
      origin: `the inverse of ${entity.name}.${field}`,
    }
    this.#addList(place, entity, (record, _ctx, query) => [service, referringTo(query, field, record.id)])
  }
}

/** A condition of the client's on the same field must hold as well, so it moves to the field's other name. */
function referringTo(query: ListQuery, field: string, id: string): ListQuery {
  const { [field]: own, ...others } = isObject(query.filter) ? query.filter : {}
  if (own === undefined) return { ...query, filter: { ...others, [field]: id } }
  if (`${field}_in` in others)
    throw new Fault(
      invalid([{ path: [field], code: 'too_many', message: `Here, give either this or ${field}_in` }]),
    )
  return { ...query, filter: { ...others, [field]: id, [`${field}_in`]: [own] } }
}
