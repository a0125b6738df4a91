import { ok } from 'neverthrow'
import { isAnyPublic } from '../../src/core/definition/via.js'
import { attempt } from '../../src/core/errors/results.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { ANY_KEY } from '../../src/core/request/scopes.js'
import type { EntityEvent } from '../../src/services/entities/events.js'
import { untyped } from '../builder.js'
import type { EntityTypes } from './entity-types.js'
import { type NamedResource, rankOf, spellingsOf } from './resource-names.js'

export function addResourceEvents(
  { types, fields }: EntityTypes,
  resource: NamedResource,
  watch: (ctx: Ctx, wantsOutOfSight: boolean) => Promise<AsyncIterable<EntityEvent>>,
): void {
  const { entity, names } = resource
  const { builder } = types
  const members = Object.values(names.actions).map((typeName) =>
    builder.objectRef<EntityEvent>(typeName).implement({
      fields: (t) =>
        Object.fromEntries(
          spellingsOf(entity.name).map(({ name, deprecationReason }) => [
            name,
            t.field({ type: types.entity(entity), deprecationReason, resolve: ({ record }) => record }),
          ]),
        ),
    }),
  )
  const outOfSight = types.names.claim(`${entity.name}OutOfSight`, `${entity.name}OutOfSightObject`)
  const idAlone = builder.objectRef<EntityEvent>(outOfSight).implement({
    description: 'An update has taken the record out of what you may read.',
    fields: (t) => ({ id: t.id({ nullable: false, resolve: ({ record }) => record.id }) }),
  })
  const config = {
    args: builder.args((t) => ({ outOfSight: t.boolean({ description: `Also sends ${outOfSight}.` }) })),
    type: builder.unionType(names.event, {
      types: [...members, idAlone],
      resolveType: ({ action }) => (action === 'outOfSight' ? outOfSight : names.actions[action]),
    }),
    extensions: {
      duet: { access: isAnyPublic(entity) ? 'public' : 'user', scope: ANY_KEY },
    },
    subscribe: untyped((_root, args, { ctx }) =>
      attempt(async () => ok(await watch(ctx, args.outOfSight === true))),
    ),
    resolve: untyped((event) => event),
  } as const
  for (const { name, deprecationReason } of spellingsOf(entity.name, 'Events')) {
    fields.add('Subscription', name, {
      rank: rankOf(resource, deprecationReason),
      origin: `the events of ${entity.name}`,
      build: (t) => t.field({ ...config, deprecationReason }),
    })
  }
}
