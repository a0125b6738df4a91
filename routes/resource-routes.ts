import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import { z } from 'zod'
import type { Rank } from '../plugins/ecosystem/late-routes.js'
import type { Entity } from '../src/core/definition/entity.js'
import { shapeOf } from '../src/core/definition/read-schema.js'
import type { Service } from '../src/core/definition/service.js'
import { isAnyPublic } from '../src/core/definition/via.js'
import { errors } from '../src/core/errors/errors.js'
import { isObject } from '../src/core/helpers/objects.js'
import { CTX, DUET } from '../src/core/request/keys.js'
import { basePathOf } from '../src/core/settings/settings.js'
import { isWrapped } from '../src/services/entities/reading.js'
import { countsShape, INCLUDE, ListParameters, statsShape } from './lists/list-parameters.js'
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
  /** Which of its routes are Duet's own, such as `list` or `stats`. Known once they are added. */
  served: Set<string>
}

/** Adds a route whose `url` is below an entity's list, unless it stands on routes of which none is Duet's own. */
export type AddRoute = (name: string, standsOn: string[], route: RouteOptions) => void

/** @internal */
declare module '../src/core/request/keys.js' {
  interface Internals {
    routed: RoutedEntity[]
    /** Each is called for every stored entity that gets routes. */
    onResource: ((routes: RoutedEntity, addRoute: AddRoute) => void)[]
  }
}

const VERBS = {
  List: { method: 'GET', rule: 'read', tail: '' },
  Count: { method: 'GET', rule: 'read', tail: '/counts' },
  Stats: { method: 'GET', rule: 'read', tail: '/stats' },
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

const reachesOthers = ({ query }: FastifyRequest): boolean =>
  isObject(query) &&
  Object.keys(query).some((name) => name === 'include' || name === 'filter' || name.includes('.'))

/** Whether a route of the program's answers at that path, perhaps by a parameter. Ask before Duet's are added. */
function isProgramsOwn(app: FastifyInstance, method: string, list: string, tail: string): boolean {
  const url = list + tail
  const found: unknown = app.findRoute({ method, url })
  const parameters = isObject(found) && isObject(found.params) ? Object.values(found.params) : []
  return (
    [tail.slice(1), tail.split('/').at(-1)].some((part) => parameters.includes(part)) ||
    app.hasRoute({ method, url })
  )
}

function varyBy(reply: FastifyReply, names: string): void {
  reply.header('vary', [reply.getHeader('vary'), names].filter(Boolean).join(', '))
}

export function addResourceRoutes(
  app: FastifyInstance,
  { entity, service, path, suffix, operations, rank, hasEvents }: ResourceRoutes,
): void {
  const { name, model } = entity
  const { database, late, onResource, registry, routed, settings } = app[DUET]
  const fullPath = basePathOf(settings) + app.prefix.replace(/\/$/, '') + path
  const routes = { entity, path: fullPath, operations, hasEvents, served: new Set<string>() }
  const isMain = suffix === '' && rank !== 'formerPath'
  if (isMain) routed.push(routes)
  const listing = new ListParameters(registry, entity, 'list')
  const counting = model.filters.length > 0 ? new ListParameters(registry, entity, 'counts') : undefined
  const summing = new ListParameters(registry, entity, 'stats')
  const variesByCaller = model.view.some((field) => field.read)
  const varies = (): boolean => variesByCaller || isWrapped(entity, 'get') || database.isReshaped(model.table)
  const served = operationsOf({
    entity,
    service,
    fullPath,
    registry,
    varies,
    listing,
    counting,
    summing,
  })
  const returns = shapeOf(entity.schema, name, 'output')

  let isCompressed: boolean | undefined
  const write = (reply: FastifyReply, { status, headers, body }: RestAnswer): unknown => {
    reply.code(status)
    for (const header in headers) if (headers[header] !== undefined) reply.header(header, headers[header])
    // Closed routes have this already. What is public may still be more for one caller than for another.
    if (
      isAnyPublic(entity) &&
      !reply.hasHeader('cache-control') &&
      (model.access.readPublic ?? reachesOthers(reply.request))
    )
      reply.header('cache-control', 'private, no-cache')
    if (headers.etag === undefined) return body
    if (variesByCaller) varyBy(reply, 'Authorization, Cookie')
    // That plugin would add this only to a body which it packs, and so never to a 304.
    if ((isCompressed ??= app.hasPlugin('@fastify/compress'))) varyBy(reply, 'accept-encoding')
    return body
  }

  const add = (verb: Verb, doc: Partial<RouteDoc>, isWanted?: () => boolean): void => {
    const { method, rule, tail } = VERBS[verb]
    const run = served[verb]
    if (!run || (rule !== 'read' && !operations.includes(rule))) return
    const noun = tail === '/:id' || rule !== 'read' ? name : model.plural
    const names = {
      summary: `${verb === 'Stats' ? 'Add up' : verb} ${noun}`,
      operationId: verb.toLowerCase() + noun + suffix,
      tags: [model.plural + suffix],
    }
    const config = {
      public: rule === 'read' ? isAnyPublic(entity) : model.access[rule] === 'public',
      keyScope: model.scopes[rule === 'read' ? rule : 'write'],
      isDuets: true,
      doc: rank === 'formerPath' ? undefined : { ...names, status: 200, returns, errors: [], ...doc },
      // A twin has no transactions.
      inBatch: suffix === '' ? { entity, run } : undefined,
    }
    late.add(
      app,
      rank,
      {
        method,
        url: path + tail,
        config,
        schema: { hide: true },
        handler: (request, reply) =>
          sendResult(reply, run(callOf(request)), (answer) => write(reply, answer)),
      },
      isWanted,
    )
  }
  const oneRecord = (...kinds: RouteDoc['errors']): Partial<RouteDoc> => ({
    versioned: true,
    errors: [errors.badRequest, errors.notFound, errors.versionMismatch, ...kinds],
  })
  const listDoc = { isList: true, meanings: listing.meanings, errors: [errors.queryTooComplex] }
  const records = shapeOf(z.array(entity.schema), name, 'output')
  const list = app.prefix.replace(/\/$/, '') + path
  const offer = (word: string, method: string, tail: string, standsOn: string[]): (() => boolean) => {
    late.run(rank, () => {
      const hasGround = standsOn.length === 0 || standsOn.some((each) => routes.served.has(each))
      if (hasGround && !isProgramsOwn(app, method, list, tail)) routes.served.add(word)
    })
    return () => routes.served.has(word)
  }
  late.run(rank, () => {
    for (const verb of rank === 'formerPath'
      ? []
      : (['List', 'Get', 'Create', 'Update', 'Delete'] as const)) {
      const { method, rule, tail } = VERBS[verb]
      if ((rule === 'read' || operations.includes(rule)) && !app.hasRoute({ method, url: list + tail }))
        routes.served.add(verb.toLowerCase())
    }
  })
  const hasStats = offer('stats', 'GET', '/stats', ['list'])
  for (const extend of isMain ? onResource : [])
    extend(routes, (word, standsOn, route) =>
      late.add(
        app,
        rank,
        { ...route, url: path + route.url, schema: { hide: true } },
        offer(word, String(route.method), route.url, standsOn),
      ),
    )
  add('List', { ...listDoc, query: listing.shape, returns: records, headers: ['Link', 'X-Total-Count'] })
  add('Count', { ...listDoc, query: counting?.shape, returns: countsShape(entity) })
  add('Stats', { ...listDoc, query: summing.shape, returns: statsShape(entity) }, hasStats)
  add('Get', { ...oneRecord(), query: shapeOf(z.object({ include: INCLUDE }), name, 'input') })
  add('Create', {
    body: model.create.client,
    status: 201,
    headers: ['Location', 'ETag'],
    errors: [errors.forbidden, errors.conflict],
  })
  add('Update', { ...oneRecord(errors.forbidden, errors.conflict), body: model.update.client })
  add('Delete', oneRecord(errors.forbidden, errors.conflict))
}
