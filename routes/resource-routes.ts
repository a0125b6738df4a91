import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { z } from 'zod'
import type { Rank } from '../plugins/ecosystem/late-routes.js'
import type { Entity, Row } from '../src/core/definition/entity.js'
import { MergePatch } from '../src/core/definition/merge-patch.js'
import { presentRecord } from '../src/core/definition/present.js'
import { shapeOf } from '../src/core/definition/read-schema.js'
import { fieldsOf } from '../src/core/definition/shape.js'
import { errors } from '../src/core/errors/errors.js'
import { Fault } from '../src/core/errors/results.js'
import { isObject, mapValues } from '../src/core/helpers/objects.js'
import { CTX, DUET } from '../src/core/request/keys.js'
import {
  DEFAULT_PAGE_SIZE,
  MAX_PAGE_SIZE,
  type Service,
  type WriteOptions,
} from '../src/services/entities/service.js'
import type { RouteDoc } from './openapi/openapi.js'
import { bodyOf, fromListQuery } from './parameters.js'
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

const isMergePatch = ({ headers }: FastifyRequest): boolean =>
  /^\s*application\/merge-patch\+json/i.test(headers['content-type'] ?? '')

const writeOptions = ({ headers }: FastifyRequest): WriteOptions => ({
  ifVersion: (version) => passesIfMatch(headers, version) && passesIfNoneMatch(headers, version),
})

function nextLink({ url }: FastifyRequest, path: string, after: string): string {
  const start = url.indexOf('?')
  const query = new URLSearchParams(start < 0 ? '' : url.slice(start))
  query.set('after', after)
  return `<${path}?${query.toString()}>; rel="next"`
}

const VERBS = {
  List: { method: 'GET', rule: 'read', tail: '' },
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
  const fullPath = app.prefix.replace(/\/$/, '') + path
  const returns = shapeOf(entity.schema, name, 'output')
  const listQuery = shapeOf(
    z.object({
      limit: z.int().min(1).max(MAX_PAGE_SIZE).default(DEFAULT_PAGE_SIZE),
      after: z.string().optional().describe('The id of the last record seen.'),
      ...mapValues(fieldsOf(model.filter), ({ schema }) => schema),
    }),
    name,
    'input',
  )
  const add = (
    verb: keyof typeof VERBS,
    doc: Partial<RouteDoc>,
    handler: (request: FastifyRequest, reply: FastifyReply) => void,
  ): void => {
    const { method, rule, tail } = VERBS[verb]
    if (rule !== 'read' && !operations.includes(rule)) return
    const noun = verb === 'List' ? model.plural : name
    const names = {
      summary: `${verb} ${noun}`,
      operationId: verb.toLowerCase() + noun + suffix,
      tags: [model.plural + suffix],
    }
    const described =
      rank === 'formerPath' ? undefined : { ...names, status: 200, returns, errors: [], ...doc }
    const config = { public: model.access[rule] === 'public', doc: described }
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
    return presentRecord(entity, record, reply.request[CTX])
  }

  const listDoc = {
    query: listQuery,
    isList: true,
    returns: shapeOf(z.array(entity.schema), name, 'output'),
    headers: ['Link'],
  }
  add('List', listDoc, (request, reply) => {
    const ctx = request[CTX]
    const { limit = DEFAULT_PAGE_SIZE, after = '', ...filter } = fromListQuery(listQuery, request.query)
    const query = {
      limit: typeof limit === 'number' ? limit : NaN,
      after: String(after) || undefined,
      filter: Object.keys(filter).length > 0 ? filter : undefined,
    }
    sendResult(reply, service.list(ctx, query), ({ items, next }) => {
      if (next) reply.header('link', nextLink(request, fullPath, next))
      return items.map((record) => presentRecord(entity, record, ctx))
    })
  })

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
      const body = bodyOf(model.update.client, request)
      const changes = isMergePatch(request) ? new MergePatch(body) : body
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
