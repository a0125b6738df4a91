import { Readable } from 'node:stream'
import type { FastifyInstance, onRequestHookHandler, RouteOptions } from 'fastify'
import { z } from 'zod'
import { errors } from '../../src/core/errors/errors.js'
import { CTX, DUET, FAIL } from '../../src/core/request/keys.js'

const adminsOnly: onRequestHookHandler = ({ [CTX]: ctx }, reply, next) => {
  if (ctx.user.unwrapOr(undefined)?.role === 'ADMIN') next()
  else reply[FAIL](errors.forbidden({ why: 'it is for admins' }))
}

/** The routes of whoever runs the service. */
export function addOperationsRoutes(app: FastifyInstance): void {
  const { late, database, draining, metrics } = app[DUET]
  const get = (
    url: string,
    operationId: string,
    summary: string,
    route: Omit<RouteOptions, 'method' | 'url'>,
  ): void =>
    late.add(app, 'builtIn', {
      ...route,
      method: 'GET',
      url,
      schema: { operationId, summary, tags: ['Operations'] },
    })
  const probe = { public: true, probe: true }

  get('/healthz', 'getLiveness', 'The process lives', { config: probe, handler: () => ({ status: 'ok' }) })

  get('/readyz', 'getReadiness', 'The database answers, and no shutdown is under way', {
    config: probe,
    async handler(request, reply) {
      if (draining.announced)
        return reply[FAIL](errors.unavailable({ reason: 'the service is shutting down' }))
      const answer = await database.query(request[CTX], {
        text: 'RETURN true',
        returns: z.literal(true),
        timeout: 5,
      })
      return answer.isOk() ? { status: 'ok' } : reply[FAIL](errors.unavailable({ cause: answer.error }))
    },
  })

  get('/metrics', 'getMetrics', 'Prometheus metrics, for admins', {
    config: { keyScope: 'metrics' },
    onRequest: adminsOnly,
    handler: async (_request, reply) => reply.type(metrics.contentType).send(await metrics.text()),
  })

  get('/api/backup', 'downloadBackup', 'A consistent backup, for admins', {
    config: { keyScope: 'backup' },
    onRequest: adminsOnly,
    exposeHeadRoute: false,
    handler(_request, reply) {
      const lines = Readable.from(database.backup(), { objectMode: false })
      reply.headers({
        'cache-control': 'no-store',
        'content-disposition': 'attachment; filename="duet-backup.ndjson"',
      })
      reply.type('application/x-ndjson').send(lines)
    },
  })
}
