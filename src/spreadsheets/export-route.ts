import { Readable } from 'node:stream'
import type { FastifyInstance, RouteOptions } from 'fastify'
import { z } from 'zod'
import { badParameter } from '../../routes/lists/filter-parameters.js'
import { ListParameters } from '../../routes/lists/list-parameters.js'
import type { Entity } from '../core/definition/entity.js'
import { pathCase } from '../core/definition/names.js'
import { isAnyPublic } from '../core/definition/via.js'
import { errors } from '../core/errors/errors.js'
import { fromThrown } from '../core/errors/results.js'
import { CTX, DUET } from '../core/request/keys.js'
import { MEDIA_TYPES } from './formats.js'

const formats = z.enum(['csv', 'ndjson']).optional().describe('CSV by default. With ndjson, a record a line.')

export function exportRoute(app: FastifyInstance, entity: Entity): RouteOptions {
  const { registry, recordOf } = app[DUET]
  const { plural, scopes } = entity.model
  const parameters = new ListParameters(registry, entity, 'export', { format: formats })
  return {
    method: 'GET',
    url: '/export',
    config: {
      public: isAnyPublic(entity),
      keyScope: scopes.read,
      doc: {
        summary: `Export ${plural}`,
        operationId: `export${plural}`,
        tags: [plural],
        query: parameters.shape,
        meanings: parameters.meanings,
        isList: true,
        status: 200,
        givesFile: [MEDIA_TYPES.csv[0], MEDIA_TYPES.ndjson[0]],
        errors: [errors.queryTooComplex],
      },
    },
    async handler(request, reply) {
      const { query, further } = parameters.read(request.query)
      const asked = formats.safeParse(further.format)
      if (!asked.success) throw badParameter('format', 'This is csv or ndjson', 'invalid_value')
      // A filter named format hides the parameter.
      const format = asked.data ?? (request.headers.accept === MEDIA_TYPES.ndjson[0] ? 'ndjson' : 'csv')
      const { exportList } = await import('./export.js')
      const pieces = await exportList(registry, request[CTX], entity, query, format)
      const body = Readable.from(request.method === 'HEAD' ? [] : pieces, { objectMode: false })
      // By then the status is out, so the client sees the answer break off.
      body.once('error', (thrown) => recordOf(request).report(fromThrown(thrown)))
      return reply
        .headers({
          'cache-control': 'no-store',
          'content-disposition': `attachment; filename="${pathCase(plural)}.${format}"`,
        })
        .type(`${MEDIA_TYPES[format][0]}; charset=utf-8`)
        .send(body)
    },
  }
}
