import cors from '@fastify/cors'
import type { FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { DUET } from '../../src/core/request/keys.js'

/** Whether a browser sent the request for a page that is neither ours nor listed. Other clients send neither header. */
export function isForeign({ headers, host, server }: FastifyRequest): boolean {
  const { origin, 'sec-fetch-site': site } = headers
  const { corsOrigins, publicUrl } = server[DUET].settings
  if (
    origin !== undefined &&
    (corsOrigins.includes(origin) || (publicUrl && origin === new URL(publicUrl).origin))
  )
    return false
  // The browser's own word also holds behind a proxy that rewrites Host.
  if (site !== undefined) return site !== 'same-origin' && site !== 'none'
  return origin !== undefined && URL.parse(origin)?.host !== host.toLowerCase()
}

export const corsPlugin = fp(
  async (app) => {
    if (app[DUET].settings.corsOrigins.length === 0) return
    await app.register(cors, {
      origin: app[DUET].settings.corsOrigins,
      credentials: true,
      methods: ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'],
      exposedHeaders: [
        'x-request-id',
        'etag',
        'link',
        'location',
        'retry-after',
        'x-total-count',
        'x-unchanged-count',
        'idempotent-replayed',
      ],
      maxAge: 600,
      // The strict check answers by itself, in plain text.
      strictPreflight: false,
    })
  },
  { name: 'duet-cors', dependencies: ['duet-ctx'] },
)
