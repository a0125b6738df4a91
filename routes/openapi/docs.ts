import swagger from '@fastify/swagger'
import swaggerUi from '@fastify/swagger-ui'
import fp from 'fastify-plugin'
import { errors } from '../../src/core/errors/errors.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { fromThrown } from '../../src/core/errors/results.js'
import { completeDocument, type DocumentedRoute, OPENAPI_HEAD } from './openapi.js'

/** Must come before the routes that it is to describe. */
export const docsPlugin = fp(
  async (app) => {
    const routes: DocumentedRoute[] = []
    app.addHook('onRoute', ({ method, url, config = {} }) => {
      const { doc } = config
      if (doc && method !== 'HEAD')
        routes.push({ method: String(method), url, isPublic: config.public === true, doc })
    })
    // @fastify/swagger describes plain Fastify routes, from their JSON Schemas.
    await app.register(swagger, {
      openapi: OPENAPI_HEAD,
      transform: ({ schema, url, route: { config } }) => ({
        url,
        schema: config?.doc ? { hide: true } : { ...schema, ...(config?.public && { security: [] }) },
      }),
      transformObject: (built) =>
        'openapiObject' in built
          ? Object.assign(built.openapiObject, completeDocument(built.openapiObject, routes))
          : built.swaggerObject,
    })
    app.get('/openapi.json', { config: { public: true }, schema: { hide: true } }, () => app.swagger())

    await app.register(async (reference) => {
      reference.addHook('onRoute', (route) => {
        route.config = { ...route.config, public: true }
      })
      // The file server throws for a range, a condition or a path that it cannot serve.
      reference.setErrorHandler((cause, _request, reply) => {
        const isClients = isObject(cause) && Number(cause.statusCode) < 500
        reply.fail(
          isClients
            ? errors.badRequest({ reason: 'The file cannot be served as asked', cause })
            : fromThrown(cause),
        )
      })
      await reference.register(swaggerUi, {
        routePrefix: '/docs',
        theme: { title: 'Duet REST reference' },
        uiConfig: { layout: 'BaseLayout' },
      })
    })
  },
  { name: 'duet-docs' },
)
