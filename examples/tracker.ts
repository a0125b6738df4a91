// Sends raw errors on to a tracker, and adds a field to the line.
import type { FastifyInstance } from 'fastify'

export function trackErrors(app: FastifyInstance, track: (cause: unknown, requestId: string) => void): void {
  app.onRequestLog(({ id, errors }) => {
    const internal = errors.filter(({ code }) => code === 'INTERNAL')
    for (const error of internal) track(error.cause, id)
    return { tracked: internal.length }
  })
}
