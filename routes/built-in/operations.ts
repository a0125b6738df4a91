import { Readable } from 'node:stream'
import type { FastifyInstance, onRequestHookHandler } from 'fastify'
import { z } from 'zod'
import { permit } from '../../src/core/definition/access.js'
import { errors } from '../../src/core/errors/errors.js'

const adminsOnly: onRequestHookHandler = ({ ctx }, reply, next) => {
  permit(ctx, 'admin', {}).match(
    () => {
      next()
    },
    (error) => reply.fail(error),
  )
}

/** The routes of whoever runs the service. */
export function addOperationsRoutes(app: FastifyInstance): void {
  const described = (summary: string): object => ({ summary, tags: ['Operations'] })
  const probe = { public: true, probe: true }

  app.get('/healthz', { config: probe, schema: described('The process lives') }, () => ({ status: 'ok' }))

  app.get(
    '/readyz',
    { config: probe, schema: described('The database answers, and no shutdown is under way') },
    async ({ ctx }, reply) => {
      if (app.draining.started)
        return reply.fail(errors.unavailable({ reason: 'the service is shutting down' }))
      const answer = await app.db.query(ctx, { text: 'RETURN true', returns: z.literal(true) })
      return answer.isOk() ? { status: 'ok' } : reply.fail(errors.unavailable({ cause: answer.error }))
    },
  )

  app.get(
    '/metrics',
    { onRequest: adminsOnly, schema: described('Prometheus metrics, for admins') },
    async (_request, reply) => {
      const { registry } = app.metrics
      return reply.type(registry.contentType).send(await registry.metrics())
    },
  )

  const backup = {
    onRequest: adminsOnly,
    exposeHeadRoute: false,
    schema: described('A consistent backup, for admins'),
  }
  app.get('/api/backup', backup, (_request, reply) => {
    const lines = Readable.from(app.database.backup(), { objectMode: false })
    reply.headers({
      'cache-control': 'no-store',
      'content-disposition': 'attachment; filename="duet-backup.ndjson"',
    })
    reply.type('application/x-ndjson').send(lines)
  })
}
