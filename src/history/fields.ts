// An entity's history in GraphQL.
import { z } from 'zod'
import type { Resource } from '../../schema/resources/resource-names.js'
import { type Addition, addition } from '../../schema/resources/additions.js'
import { idSchema } from '../core/definition/shape.js'
import { PAGING } from '../operations/built-in.js'
import { versionNumber } from './routes.js'
import type { History } from './service.js'
import { versionSchema } from './timeline.js'

const first = PAGING.limit

export function historyFields(history: History, { entity, operations }: Resource): Addition[] {
  const { name, model } = entity
  const id = idSchema()
  const restore = addition({
    on: 'Mutation',
    name: `restore${name}`,
    description: 'Sets the record back to a version, or without one, undoes its delete.',
    args: { id, version: versionNumber.optional(), ifVersion: z.int().optional() },
    returns: entity.schema,
    run: (ctx, { id: wanted, ...options }) => history.restore(ctx, wanted, { ...options, operations }),
  })
  return [
    addition({
      on: 'record',
      name: 'history',
      description: 'Newest first. `after` is the last version of the page before.',
      args: { first, after: versionNumber.optional() },
      returns: z.array(versionSchema.extend({ changes: z.unknown() })),
      run: (ctx, { first: limit, after }, recordId) =>
        history.versions(ctx, recordId, limit, after).map(({ items }) => items),
    }),
    addition({
      on: 'Query',
      name: `deleted${model.plural}`,
      description:
        'The latest delete first, with its time in `updatedAt`. `after` is the last id of the page before.',
      args: { first, after: PAGING.after },
      returns: z.array(entity.schema),
      run: (ctx, { first: limit, after }) => history.deleted(ctx, limit, after).map(({ items }) => items),
    }),
    ...(operations.includes('create') || operations.includes('update') ? [restore] : []),
    addition({
      on: 'Mutation',
      name: `forget${name}History`,
      description: 'Erases the earlier versions for good. For admins.',
      args: { id },
      returns: z.boolean(),
      run: (ctx, args) => history.forget(ctx, args.id).map(() => true),
    }),
  ]
}
