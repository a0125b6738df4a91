import type { InputFieldMap } from '@pothos/core'
import { err, ok, type ResultAsync } from 'neverthrow'
import type { Entity, RecordMeta, Row } from '../../src/core/definition/entity.js'
import { upperFirst } from '../../src/core/definition/names.js'
import { readField } from '../../src/core/definition/present.js'
import { isNullable } from '../../src/core/definition/shape.js'
import type { AppError } from '../../src/core/errors/define-error.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { User } from '../../src/services/accounts/users.js'
import type { Registry } from '../../src/services/entities/registry.js'
import type { ListQuery } from '../../src/services/entities/service.js'
import type { GeneratedFields } from '../generated-fields.js'
import { type Builder, documentation, property, type TypeMap, type Types, untyped } from '../type-map.js'

export const pageArguments = (builder: Builder): InputFieldMap =>
  builder.args((t) => ({
    first: t.int({ description: 'From 1 to 200. The default is 50.' }),
    after: t.id({ description: 'The id of the last record seen.' }),
  }))

export const toListQuery = ({ first, after }: Record<string, unknown>, filter?: unknown): ListQuery => ({
  limit: typeof first === 'number' ? first : undefined,
  after: typeof after === 'string' ? after : undefined,
  filter,
})

interface PageInfo {
  hasNextPage: boolean
  hasPreviousPage: boolean
  startCursor?: string
  endCursor?: string
}

/** The GraphQL type of each entity, with its relations. */
export class EntityTypes {
  readonly pageInfo: PothosSchemaTypes.ObjectRef<Types, PageInfo>
  readonly #entityInterface: PothosSchemaTypes.InterfaceRef<Types, RecordMeta>

  constructor(
    readonly types: TypeMap,
    readonly fields: GeneratedFields,
    private readonly registry: Registry,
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
    this.pageInfo = types.builder
      .objectRef<PageInfo>(types.names.claim('PageInfo', 'DuetPageInfo'))
      .implement({
        fields: (t) => ({
          hasNextPage: t.exposeBoolean('hasNextPage'),
          hasPreviousPage: t.exposeBoolean('hasPreviousPage', {
            description: 'Always false: pages run forward only.',
          }),
          startCursor: t.exposeID('startCursor', { nullable: true }),
          endCursor: t.exposeID('endCursor', { nullable: true }),
        }),
      })
  }

  add(entity: Entity): void {
    const { builder } = this.types
    const { view, references, description, cache } = entity.model
    const ref = this.types.entity(entity)
    builder.objectType(ref, {
      description,
      interfaces: [this.#entityInterface],
      extensions: { duet: { entity: true, cache } },
    })

    for (const field of view) {
      const { name, shape } = field
      const options = {
        ...documentation(shape),
        type: this.types.output(shape, entity.name + upperFirst(name)),
        nullable: isNullable(shape),
      }
      const resolver = field.read
        ? { resolve: untyped<Row>((record, _args, { ctx }) => readField(field, record, ctx)) }
        : property(name)
      this.fields.add(ref, name, {
        rank: 'generated',
        origin: 'the field',
        build: (t) => t.field({ ...options, ...resolver }),
      })
      const target = name === 'creatorId' ? User.name : references[name]?.to
      if (!target) continue
      this.fields.add(ref, name.replace(/Id$/, ''), {
        rank: 'generated',
        origin: `the record that ${name} refers to`,
        build: (t) =>
          t.field({
            type: this.types.entity({ name: target }),
            nullable: true,
            resolve: untyped<Row>((record, _args, { ctx }) =>
              this.#follow(ctx, target, readField(field, record, ctx)),
            ),
          }),
      })
    }
    for (const [field, { to, inverse }] of Object.entries(references))
      if (inverse) this.#addInverse(entity, field, to, inverse)
  }

  /** No loader is needed: the store sends the reads of one turn as one call, and keeps nothing that could go stale. */
  #follow(ctx: Ctx, target: string, id: unknown): ResultAsync<Row | null, AppError> | null {
    if (typeof id !== 'string') return null
    const found = this.registry.named(target).service.get(ctx, id)
    return found.orElse((error) => (error.code === 'NOT_FOUND' ? ok(null) : err(error)))
  }

  #addInverse(entity: Entity, field: string, target: string, name: string): void {
    const { builder } = this.types
    const service = this.registry.named(entity.name).service
    this.fields.add(this.types.entity({ name: target }), name, {
      rank: 'generated',
      origin: `the inverse of ${entity.name}.${field}`,
      build: (t) =>
        t.field({
          type: [this.types.entity(entity)],
          nullable: true,
          args: pageArguments(builder),
          resolve: untyped<Row>((record, args, { ctx }) =>
            service.list(ctx, toListQuery(args, { [field]: record.id })).map(({ items }) => items),
          ),
        }),
    })
  }
}
