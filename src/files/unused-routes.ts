// For a user who has reached the limit on uploads that no record has taken.
import type { RouteOptions } from 'fastify'
import { ok } from 'neverthrow'
import { z } from 'zod'
import { toRoute } from '../../routes/route.js'
import type { Entity } from '../core/definition/entity.js'
import { errors } from '../core/errors/errors.js'
import { attempt } from '../core/errors/results.js'
import { isPublic, uploadSchema } from './upload-route.js'
import type { Uploads } from './uploads.js'

/** Never for strangers, who may share an address. */
export const waitingRoute = (entity: Entity, uploads: () => Uploads): RouteOptions =>
  toRoute({
    method: 'GET',
    url: '/files',
    operationId: `list${entity.name}Uploads`,
    summary: 'List the uploads of yours that no record has taken',
    tags: [entity.model.plural],
    scope: entity.model.scopes.write,
    returns: z.array(uploadSchema),
    handler: ({ ctx }) => attempt(async () => ok(await uploads().waiting(ctx, entity))),
  })

export const withdrawRoute = (entity: Entity, uploads: () => Uploads): RouteOptions =>
  toRoute({
    method: 'DELETE',
    url: '/files',
    operationId: `delete${entity.name}Upload`,
    summary: 'Delete an upload of yours that no record has taken',
    tags: [entity.model.plural],
    access: isPublic(entity) ? 'public' : 'user',
    scope: entity.model.scopes.write,
    query: { id: z.string().describe("The upload's id.") },
    errors: [errors.notFound, errors.conflict],
    handler: ({ ctx, query }) =>
      attempt(() =>
        uploads()
          .withdraw(ctx, entity, query.id)
          .then(() => ok()),
      ),
  })
