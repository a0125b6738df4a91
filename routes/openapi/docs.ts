import swagger from '@fastify/swagger'
import swaggerUi from '@fastify/swagger-ui'
import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import { errors } from '../../src/core/errors/errors.js'
import { fromThrown } from '../../src/core/errors/results.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { DUET, FAIL } from '../../src/core/request/keys.js'
import { completeDocument, type DocumentedRoute, OPENAPI_HEAD } from './openapi.js'

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    openapi(): object
  }
}

const REFERENCE_PATHS = ['/docs', '/docs/json', '/docs/yaml', '/docs/*', '/docs/static/*']

/** Must come before the routes that it is to describe. */
export const docsPlugin = fp(
  async (app) => {
    const { late, registry } = app[DUET]
    // The login comes first in the document, though it is added last.
    const builtIn: DocumentedRoute[] = []
    const others: DocumentedRoute[] = []
    app.addHook('onRoute', function ({ method, url, config = {} }) {
      const { doc } = config
      const routes = late.current === 'builtIn' ? builtIn : others
      if (doc && method !== 'HEAD')
        routes.push(
          ...[method].flat().map((each) => ({
            method: each,
            url,
            isPublic: config.public === true,
            scope: config.scope,
            doc,
            errorFormat: () => app[DUET].errorFormatOf(this),
          })),
        )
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
          ? Object.assign(
              built.openapiObject,
              completeDocument(built.openapiObject, [...builtIn, ...others], registry.current),
            )
          : built.swaggerObject,
    })
    const openapi = app.swagger.bind(app)
    app[DUET].openapi = openapi
    late.add(app, 'builtIn', {
      method: 'GET',
      url: '/openapi.json',
      config: { public: true },
      schema: { hide: true },
      handler: () => openapi(),
    })

    const addReference = async (reference: FastifyInstance): Promise<void> => {
      // The program may have its own @fastify/swagger by now.
      reference.swagger = openapi
      reference.addHook('onRoute', (route) => {
        route.config = { ...route.config, public: true }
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
        theme: { title: 'Duet REST reference' },
        uiConfig: { layout: 'BaseLayout' },
      })
    }
    late.run('builtIn', () => {
      if (!REFERENCE_PATHS.some((url) => app.hasRoute({ method: 'GET', url })))
        void app.register(addReference)
    })
  },
  { name: 'duet-docs', dependencies: ['duet-late-routes'] },
)
