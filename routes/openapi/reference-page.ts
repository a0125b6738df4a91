import swaggerUi from '@fastify/swagger-ui'
import type { FastifyInstance } from 'fastify'
import { errors } from '../../src/core/errors/errors.js'
import { fromThrown } from '../../src/core/errors/results.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { escapeHtml } from '../../src/core/helpers/text.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { CTX, DUET, FAIL, type Internals } from '../../src/core/request/keys.js'
import { basePathOf } from '../../src/core/settings/settings.js'
import { someIdOf } from './examples.js'

const VIEWPORT = '<meta name="viewport" content="width=device-width, initial-scale=1">'

const NARROW = `
.swagger-ui .info { margin: 24px 0 }
@media (max-width: 640px) {
  .swagger-ui .wrapper { padding: 0 10px }
  .swagger-ui .info .title { font-size: 26px; overflow-wrap: anywhere }
  .swagger-ui .opblock .opblock-summary-method { min-width: 60px }
  .swagger-ui .opblock .opblock-summary-path-description-wrapper { flex-wrap: wrap; min-width: 0 }
  .swagger-ui .opblock .opblock-summary-path { max-width: 100%; overflow-wrap: anywhere }
  .swagger-ui .opblock .opblock-section-header { flex-wrap: wrap; gap: 8px }
  .swagger-ui .table-container, .swagger-ui .responses-inner, .swagger-ui .opblock-description-wrapper { padding: 10px; overflow-x: auto }
  .swagger-ui .response-col_links { display: none }
  .swagger-ui .dialog-ux .modal-ux { min-width: 0; width: 94% }
  .swagger-ui .auth-container input[type=text] { min-width: 0; width: 100% }
}`

/** So that an example with a reference works too, each gets the newest record that the reader may read. */
async function withRealIds(ctx: Ctx, { routed, registry }: Internals, document: string): Promise<string> {
  let filled = document
  for (const { entity } of routed) {
    const mark = JSON.stringify(someIdOf(entity.name))
    const page = filled.includes(mark) ? await registry.service(entity).list(ctx, { limit: 1 }) : undefined
    const id = page?.isOk() ? page.value.items[0]?.id : undefined
    if (id !== undefined) filled = filled.replaceAll(mark, () => JSON.stringify(id))
  }
  return filled
}

/** Swagger UI, at `/docs`. Register it in a scope of its own. */
export async function referencePage(reference: FastifyInstance): Promise<void> {
  const duet = reference[DUET]
  const base = basePathOf(duet.settings)
  // The program may have its own @fastify/swagger by now.
  reference.swagger = duet.openapi
  reference.addHook('onRoute', (route) => {
    route.config = { ...route.config, public: true }
  })
  // The library has no option for either.
  reference.addHook('onSend', (_request, reply, payload, next) => {
    const location = reply.getHeader('location')
    if (typeof location === 'string' && location.startsWith('/')) reply.header('location', base + location)
    const isPage =
      typeof payload === 'string' && String(reply.getHeader('content-type')).startsWith('text/html')
    next(null, isPage ? payload.replace('<title>', `${VIEWPORT}<title>`) : payload)
  })
  reference.addHook('onSend', async (request, reply, payload) => {
    const ctx = request[CTX]
    if (request.routeOptions.url !== '/docs/json' || typeof payload !== 'string' || ctx.user.isErr())
      return payload
    reply.header('cache-control', 'no-store')
    return withRealIds(ctx, duet, payload)
  })
  // The file server throws for a range, a condition or a path that it cannot serve.
  reference.setErrorHandler((cause, _request, reply) => {
    const isClients = isObject(cause) && Number(cause.statusCode) < 500
    reply[FAIL](
      isClients
        ? errors.badRequest({ reason: 'The file cannot be served as asked', cause })
        : fromThrown(cause),
    )
  })
  await reference.register(swaggerUi, {
    routePrefix: '/docs',
    indexPrefix: escapeHtml(base),
    theme: {
      title: `${escapeHtml(duet.about.name)} REST reference`,
      css: [{ filename: 'narrow.css', content: NARROW }],
    },
    uiConfig: { layout: 'BaseLayout' },
  })
}
