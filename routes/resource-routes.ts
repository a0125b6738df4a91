import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { z } from 'zod'
import type { Rank } from '../plugins/ecosystem/late-routes.js'
import type { Entity } from '../src/core/definition/entity.js'
import { shapeOf } from '../src/core/definition/read-schema.js'
import type { Service } from '../src/core/definition/service.js'
import { errors } from '../src/core/errors/errors.js'
import { isObject } from '../src/core/helpers/objects.js'
import { CTX, DUET } from '../src/core/request/keys.js'
import { basePathOf } from '../src/core/settings/settings.js'
import { countsShape, ListParameters } from './list-parameters.js'
import type { RouteDoc } from './openapi/openapi.js'
import { bodyOf } from './parameters.js'
import { operationsOf, type RestAnswer, type RestCall, type Verb } from './resource-operations.js'
import { sendResult } from './send-result.js'

export interface ResourceRoutes {
  entity: Entity
  service: Service
  path: string
  /** Sets the operation ids and the tag of a twin apart from its entity's. */
  suffix: string
  operations: readonly string[]
  rank: Rank
  hasEvents: boolean
}

/** An entity that has routes. */
export interface RoutedEntity {
  entity: Entity
  /** As a client writes it. */
  path: string
  operations: readonly string[]
  hasEvents: boolean
}

/** @internal */
declare module '../src/core/request/keys.js' {
  interface Internals {
    routed: RoutedEntity[]
  }
}

const VERBS = {
  List: { method: 'GET', rule: 'read', tail: '' },
  Count: { method: 'GET', rule: 'read', tail: '/counts' },
  Get: { method: 'GET', rule: 'read', tail: '/:id' },
  Create: { method: 'POST', rule: 'create', tail: '' },
  Update: { method: 'PATCH', rule: 'update', tail: '/:id' },
  Delete: { method: 'DELETE', rule: 'delete', tail: '/:id' },
} as const

const callOf = (request: FastifyRequest): RestCall => ({
  ctx: request[CTX],
  url: request.url,
  id: isObject(request.params) ? String(request.params.id) : '',
  query: request.query,
  headers: request.headers,
  bodyAs: (shape) => bodyOf(shape, request),
})

function varyBy(reply: FastifyReply, names: string): void {
  reply.header('vary', [reply.getHeader('vary'), names].filter(Boolean).join(', '))
}

export function addResourceRoutes(
  app: FastifyInstance,
  { entity, service, path, suffix, operations, rank, hasEvents }: ResourceRoutes,
): void {
  const { name, model } = entity
  const { late, registry, routed, settings } = app[DUET]
  const fullPath = basePathOf(settings) + app.prefix.replace(/\/$/, '') + path
  if (suffix === '' && rank !== 'formerPath') routed.push({ entity, path: fullPath, operations, hasEvents })
  const listing = new ListParameters(entity, 'list')
  const counting = model.filters.length > 0 ? new ListParameters(entity, 'counts') : undefined
  const served = operationsOf({ entity, service, fullPath, current: registry.current, listing, counting })
  const returns = shapeOf(entity.schema, name, 'output')

  // Two callers may see one version differently, so the ETag alone must not revalidate a cached copy.
  const variesByCaller = model.view.some((field) => field.read)
  let isCompressed: boolean | undefined
  const write = (reply: FastifyReply, { status, headers, body }: RestAnswer): unknown => {
    reply.code(status)
    for (const header in headers) if (headers[header] !== undefined) reply.header(header, headers[header])
    if (headers.etag === undefined) return body
    if (variesByCaller) varyBy(reply, 'Authorization, Cookie')
    // That plugin would add this only to a body which it packs, and so never to a 304.
    if ((isCompressed ??= app.hasPlugin('@fastify/compress'))) varyBy(reply, 'accept-encoding')
    return body
  }

  const add = (verb: Verb, doc: Partial<RouteDoc>): void => {
    const { method, rule, tail } = VERBS[verb]
    const run = served[verb]
    if (!run || (rule !== 'read' && !operations.includes(rule))) return
    const noun = verb === 'List' || verb === 'Count' ? model.plural : name
    const names = {
      summary: `${verb} ${noun}`,
      operationId: verb.toLowerCase() + noun + suffix,
      tags: [model.plural + suffix],
    }
    const config = {
      public: model.access[rule] === 'public',
      keyScope: model.scopes[rule === 'read' ? rule : 'write'],
      isDuets: true,
      doc: rank === 'formerPath' ? undefined : { ...names, status: 200, returns, errors: [], ...doc },
      // A twin has no transactions.
      inBatch: suffix === '' ? { entity, run } : undefined,
    }
    late.add(app, rank, {
      method,
      url: path + tail,
      config,
      schema: { hide: true },
      handler: (request, reply) => sendResult(reply, run(callOf(request)), (answer) => write(reply, answer)),
    })
  }
  const oneRecord = (...kinds: RouteDoc['errors']): Partial<RouteDoc> => ({
    versioned: true,
    errors: [errors.badRequest, errors.notFound, errors.versionMismatch, ...kinds],
  })
  const listDoc = { isList: true, errors: [errors.queryTooComplex] }
  const records = shapeOf(z.array(entity.schema), name, 'output')
  add('List', { ...listDoc, query: listing.shape, returns: records, headers: ['Link', 'X-Total-Count'] })
  add('Count', { ...listDoc, query: counting?.shape, returns: countsShape(entity) })
  add('Get', oneRecord())
  add('Create', {
    body: model.create.client,
    status: 201,
    headers: ['Location', 'ETag'],
    errors: [errors.forbidden, errors.conflict],
  })
  add('Update', { ...oneRecord(errors.forbidden, errors.conflict), body: model.update.client })
  add('Delete', oneRecord(errors.forbidden, errors.conflict))
}
