import type { FastifyReply, FastifyRequest } from 'fastify'
import { z } from 'zod'
import { etagOf, writeOptions } from '../../routes/preconditions.js'
import type { AddRoute, RoutedEntity } from '../../routes/resource-routes.js'
import { toRoute } from '../../routes/route.js'
import type { Page } from '../core/definition/service.js'
import { errors } from '../core/errors/errors.js'
import { linkNext, PAGING } from '../operations/built-in.js'
import type { History } from './service.js'
import { versionSchema } from './timeline.js'

export const versionNumber = z
  .int()
  .min(1)
  .max(2 ** 31 - 1)

const paged =
  (request: FastifyRequest, reply: FastifyReply) =>
  <Item>({ items, next }: Page<Item>): Item[] => {
    linkNext({ request, setHeader: (name, value) => void reply.header(name, value) }, next)
    reply.header('cache-control', 'private, no-cache')
    return items
  }

export function addHistoryRoutes(history: History, { entity, served }: RoutedEntity, add: AddRoute): void {
  const { name, model } = entity
  const tags = [model.plural]
  const params = { id: z.string() }
  const reading = {
    ...{ method: 'GET', tags, scope: model.scopes.read },
    access: model.access.read === 'public' ? 'public' : 'user',
  } as const
  const writing = { tags, params, scope: model.scopes.write }

  const versions = toRoute({
    ...reading,
    url: '/:id/history',
    operationId: `list${name}History`,
    summary: `List the versions of a ${name}, newest first`,
    params,
    query: { limit: PAGING.limit, after: versionNumber.optional().describe('Goes on below this version.') },
    returns: z.array(
      versionSchema.extend({ changes: z.unknown().describe(versionSchema.shape.changes.description ?? '') }),
    ),
    errors: [errors.notFound],
    handler: ({ ctx, params: { id }, query: { limit, after }, request, reply }) =>
      history.versions(ctx, id, limit, after).map(paged(request, reply)),
  })
  const deleted = toRoute({
    ...reading,
    url: '/deleted',
    operationId: `listDeleted${model.plural}`,
    summary: `List the deleted ${model.plural}, with the time of the delete in updatedAt`,
    query: PAGING,
    returns: z.array(entity.schema),
    errors: [errors.queryTooComplex],
    handler: ({ ctx, query: { limit, after }, request, reply }) =>
      history.deleted(ctx, limit, after).map(paged(request, reply)),
  })
  const restore = toRoute({
    ...writing,
    method: 'POST',
    url: '/:id/restore',
    operationId: `restore${name}`,
    summary: `Set a ${name} back to a version, or without one, undo its delete`,
    body: z.object({ version: versionNumber.optional().meta({ examples: [1] }) }).prefault({}),
    returns: entity.schema,
    errors: [errors.forbidden, errors.notFound, errors.conflict, errors.versionMismatch],
    handler: ({ ctx, params: { id }, body: { version }, request, reply }) =>
      history
        .restore(ctx, id, { version, operations: [...served], ...writeOptions(request.headers) })
        .andTee((record) => void reply.header('etag', etagOf(record.version))),
  })
  const forget = toRoute({
    ...writing,
    method: 'DELETE',
    url: '/:id/history',
    operationId: `forget${name}History`,
    summary: `Erase the earlier versions of a ${name} for good. For admins`,
    access: 'admin',
    errors: [errors.notFound],
    handler: ({ ctx, params: { id } }) => history.forget(ctx, id),
  })
  add('history', ['get'], versions)
  add('deleted', ['list'], deleted)
  add('restore', ['create', 'update'], restore)
  add('forget', ['get'], forget)
}
