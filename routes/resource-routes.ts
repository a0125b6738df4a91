import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { z } from 'zod'
import type { Entity, Row } from '../src/core/definition/entity.js'
import { errors } from '../src/core/errors/errors.js'
import { mapValues } from '../src/core/helpers/objects.js'
import { presentRecord } from '../src/core/definition/present.js'
import { Fault } from '../src/core/errors/results.js'
import { fieldsOf, shapeOf } from '../src/core/definition/shape.js'
import {
  DEFAULT_PAGE_SIZE,
  MAX_PAGE_SIZE,
  type Service,
  type WriteOptions,
} from '../src/services/entities/service.js'
import type { RouteDoc } from './openapi/openapi.js'
import { fromText } from './parameters.js'
import { etagOf, passesIfMatch, passesIfNoneMatch } from './preconditions.js'
import { sendResult } from './send-result.js'

export interface ResourceRoutes {
  entity: Entity
  service: Service
  path: string
  /** Sets the operation ids and the tag of a twin apart from its entity's. */
  suffix: string
  operations: readonly string[]
}

interface ById {
  Params: { id: string }
}

const writeOptions = ({ headers }: FastifyRequest): WriteOptions => ({
  ifVersion: (version) => passesIfMatch(headers, version) && passesIfNoneMatch(headers, version),
})

function nextLink({ url }: FastifyRequest, path: string, after: string): string {
  const start = url.indexOf('?')
  const query = new URLSearchParams(start < 0 ? '' : url.slice(start))
  query.set('after', after)
  return `<${path}?${query.toString()}>; rel="next"`
}

export function addResourceRoutes(
  app: FastifyInstance,
  { entity, service, path, suffix, operations }: ResourceRoutes,
): void {
  const { name, model } = entity
  const fullPath = app.prefix + path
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
  const route = (
    rule: keyof typeof model.access,
    verb: string,
    doc: Partial<RouteDoc>,
  ): { config: { public: boolean; doc: RouteDoc } } => {
    const noun = verb === 'List' ? model.plural : name
    const names = {
      summary: `${verb} ${noun}`,
      operationId: verb.toLowerCase() + noun + suffix,
      tags: [model.plural + suffix],
    }
    return {
      config: {
        public: model.access[rule] === 'public',
        doc: { ...names, status: 200, returns, errors: [], ...doc },
      },
    }
  }
  const oneRecord = (...kinds: RouteDoc['errors']): Partial<RouteDoc> => ({
    versioned: true,
    errors: [errors.badRequest, errors.notFound, errors.versionMismatch, ...kinds],
  })
  // Two callers may see one version differently, so the ETag alone must not revalidate a cached copy.
  const variesByCaller = model.view.some((field) => field.read)
  const show = (reply: FastifyReply, record: Row): unknown => {
    reply.header('etag', etagOf(record.version))
    if (variesByCaller)
      reply.header('vary', [reply.getHeader('vary'), 'Authorization, Cookie'].filter(Boolean).join(', '))
    return presentRecord(entity, record, reply.request.ctx)
  }

  const listDoc = {
    query: listQuery,
    returns: shapeOf(z.array(entity.schema), name, 'output'),
    headers: ['Link'],
  }
  app.get(path, route('read', 'List', listDoc), (request, reply) => {
    const { ctx } = request
    const { limit = DEFAULT_PAGE_SIZE, after = '', ...filter } = fromText(listQuery, request.query)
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

  app.get<ById>(`${path}/:id`, route('read', 'Get', oneRecord()), ({ ctx, params, headers }, reply) => {
    const found = service.get(ctx, params.id)
    sendResult(reply, found, (record) => {
      const { version } = record
      if (!passesIfMatch(headers, version)) throw new Fault(errors.versionMismatch({ version }))
      if (passesIfNoneMatch(headers, version)) return show(reply, record)
      reply.code(304).header('etag', etagOf(version))
      return undefined
    })
  })

  if (operations.includes('create')) {
    const doc = {
      body: model.create.client,
      status: 201,
      headers: ['Location', 'ETag'],
      errors: [errors.forbidden, errors.conflict],
    }
    app.post(path, route('create', 'Create', doc), ({ ctx, body }, reply) => {
      sendResult(reply, service.create(ctx, body), (record) =>
        show(reply.code(201).header('location', `${fullPath}/${record.id}`), record),
      )
    })
  }
  if (operations.includes('update')) {
    const doc = { ...oneRecord(errors.forbidden, errors.conflict), body: model.update.client }
    app.patch<ById>(`${path}/:id`, route('update', 'Update', doc), (request, reply) => {
      const { ctx, params, body } = request
      sendResult(reply, service.update(ctx, params.id, body, writeOptions(request)), (record) =>
        show(reply, record),
      )
    })
  }
  if (operations.includes('delete')) {
    app.delete<ById>(
      `${path}/:id`,
      route('delete', 'Delete', oneRecord(errors.forbidden, errors.conflict)),
      (request, reply) => {
        sendResult(reply, service.delete(request.ctx, request.params.id, writeOptions(request)), (record) =>
          show(reply, record),
        )
      },
    )
  }
}
