import type { FastifyInstance } from 'fastify'
import { ok } from 'neverthrow'
import type { Entity } from '../../src/core/definition/entity.js'
import { lowerFirst, upperFirst } from '../../src/core/definition/names.js'
import { type EntityEvent, watchEntity } from '../../src/services/entities/events.js'

export function addResourceEvents({ gql, database }: FastifyInstance, entity: Entity): void {
  const { name } = entity
  const typeName = (action: string): string => name + upperFirst(action)
  const members = ['created', 'updated', 'deleted'].map((action) =>
    gql.builder.objectRef<EntityEvent>(typeName(action)).implement({
      fields: (t) => ({
        [lowerFirst(name)]: t.field({ type: gql.typeOf(entity), resolve: ({ record }) => record }),
      }),
    }),
  )
  gql.subscription(`${lowerFirst(name)}Events`, {
    returns: gql.builder.unionType(`${name}Event`, {
      types: members,
      resolveType: ({ action }) => typeName(action),
    }),
    nullable: false,
    access: entity.model.access.read === 'public' ? 'public' : 'user',
    subscribe: async (_args, { ctx }) => ok(await watchEntity(database, entity, ctx)),
  })
}
