import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { ResultAsync } from 'neverthrow'
import { z } from 'zod'
import type { Rank } from '../plugins/ecosystem/late-routes.js'
import type { Entity, Row } from '../src/core/definition/entity.js'
import { presentRecord } from '../src/core/definition/present.js'
import { shapeOf } from '../src/core/definition/read-schema.js'
import type { Service, WriteOptions } from '../src/core/definition/service.js'
import type { AppError } from '../src/core/errors/define-error.js'
import { errors } from '../src/core/errors/errors.js'
import { Fault } from '../src/core/errors/results.js'
import { isObject } from '../src/core/helpers/objects.js'
import { CTX, DUET } from '../src/core/request/keys.js'
import { basePathOf } from '../src/core/settings/settings.js'
import { countsShape, ListParameters, nextLink } from './list-parameters.js'
import type { RouteDoc } from './openapi/openapi.js'
import { bodyOf, changesOf } from './parameters.js'
import { etagOf, passesIfMatch, passesIfNoneMatch } from './preconditions.js'
import { sendResult } from './send-result.js'

export interface ResourceRoutes {
  entity: Entity
  service: Service
  path: string
  /** Sets the operation ids and the tag of a twin apart from its entity's. */
  suffix: string
  operations: readonly string[]
  rank: Rank
}

const idOf = ({ params }: FastifyRequest): string => (isObject(params) ? String(params.id) : '')

const writeOptions = ({ headers }: FastifyRequest): WriteOptions => ({
  ifVersion: (version) => passesIfMatch(headers, version) && passesIfNoneMatch(headers, version),
})

const VERBS = {
  List: { method: 'GET', rule: 'read', tail: '' },
  Count: { method: 'GET', rule: 'read', tail: '/counts' },
  Get: { method: 'GET', rule: 'read', tail: '/:id' },
  Create: { method: 'POST', rule: 'create', tail: '' },
  Update: { method: 'PATCH', rule: 'update', tail: '/:id' },
  Delete: { method: 'DELETE', rule: 'delete', tail: '/:id' },
} as const

function varyBy(reply: FastifyReply, names: string): void {
  reply.header('vary', [reply.getHeader('vary'), names].filter(Boolean).join(', '))
}

export function addResourceRoutes(
  app: FastifyInstance,
  { entity, service, path, suffix, operations, rank }: ResourceRoutes,
): void {
  const { name, model } = entity
  const fullPath = basePathOf(app[DUET].settings) + app.prefix.replace(/\/$/, '') + path
  const { current } = app[DUET].registry
  const returns = shapeOf(entity.schema, name, 'output')
  const add = (
    verb: keyof typeof VERBS,
    doc: Partial<RouteDoc>,
    handler: (request: FastifyRequest, reply: FastifyReply) => void,
  ): void => {
    const { method, rule, tail } = VERBS[verb]
    if (rule !== 'read' && !operations.includes(rule)) return
    const noun = verb === 'List' || verb === 'Count' ? model.plural : name
    const names = {
      summary: `${verb} ${noun}`,
      operationId: verb.toLowerCase() + noun + suffix,
      tags: [model.plural + suffix],
    }
    const described =
      rank === 'formerPath' ? undefined : { ...names, status: 200, returns, errors: [], ...doc }
    const config = {
      public: model.access[rule] === 'public',
      keyScope: model.scopes[rule === 'read' ? rule : 'write'],
      doc: described,
    }
    app[DUET].late.add(app, rank, { method, url: path + tail, config, schema: { hide: true }, handler })
  }
  const oneRecord = (...kinds: RouteDoc['errors']): Partial<RouteDoc> => ({
    versioned: true,
    errors: [errors.badRequest, errors.notFound, errors.versionMismatch, ...kinds],
  })
  // Two callers may see one version differently, so the ETag alone must not revalidate a cached copy.
  const variesByCaller = model.view.some((field) => field.read)
  const label = (reply: FastifyReply, record: Row): void => {
    reply.header('etag', etagOf(record.version))
    if (variesByCaller) varyBy(reply, 'Authorization, Cookie')
    // That plugin would add this only to a body which it packs, and so never to a 304.
    if (app.hasPlugin('@fastify/compress')) varyBy(reply, 'accept-encoding')
  }
  const show = (reply: FastifyReply, record: Row): unknown => {
    label(reply, record)
    return presentRecord(entity, record, reply.request[CTX], current)
  }

  const listing = new ListParameters(entity, 'list')
  const listDoc = { isList: true, errors: [errors.queryTooComplex] }
  const records = shapeOf(z.array(entity.schema), name, 'output')
  add(
    'List',
    { ...listDoc, query: listing.shape, returns: records, headers: ['Link', 'X-Total-Count'] },
    (request, reply) => {
      const ctx = request[CTX]
      const { query, count } = listing.read(request.query)
      const page = service.list(ctx, query)
      const counted = (): ResultAsync<unknown, AppError> =>
        service.count(ctx, query).map((total) => void reply.header('x-total-count', total))
      sendResult(reply, count ? page.andThrough(counted) : page, ({ items, next }) => {
        if (next) reply.header('link', nextLink(request, fullPath, next, query.offset !== undefined))
        return items.map((record) => presentRecord(entity, record, ctx, current))
      })
    },
  )

  if (model.filters.length > 0) {
    const counting = new ListParameters(entity, 'counts')
    add('Count', { ...listDoc, query: counting.shape, returns: countsShape(entity) }, (request, reply) => {
      const { query, by } = counting.read(request.query)
      sendResult(reply, service.countBy(request[CTX], by, query), (counts) => counts)
    })
  }

  add('Get', oneRecord(), (request, reply) => {
    sendResult(reply, service.get(request[CTX], idOf(request)), (record) => {
      const { version } = record
      if (!passesIfMatch(request.headers, version)) throw new Fault(errors.versionMismatch({ version }))
      if (passesIfNoneMatch(request.headers, version)) return show(reply, record)
      label(reply.code(304), record)
      return undefined
    })
  })

  const createDoc = {
    body: model.create.client,
    status: 201,
    headers: ['Location', 'ETag'],
    errors: [errors.forbidden, errors.conflict],
  }
  add('Create', createDoc, (request, reply) => {
    sendResult(reply, service.create(request[CTX], bodyOf(model.create.client, request)), (record) =>
      show(reply.code(201).header('location', `${fullPath}/${record.id}`), record),
    )
  })

  add(
    'Update',
    { ...oneRecord(errors.forbidden, errors.conflict), body: model.update.client },
    (request, reply) => {
      const changes = changesOf(model.update.client, request)
      sendResult(
        reply,
        service.update(request[CTX], idOf(request), changes, writeOptions(request)),
        (record) => show(reply, record),
      )
    },
  )

  add('Delete', oneRecord(errors.forbidden, errors.conflict), (request, reply) => {
    sendResult(reply, service.delete(request[CTX], idOf(request), writeOptions(request)), (record) =>
      show(reply, record),
    )
  })
}
