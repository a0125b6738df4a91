import swagger from '@fastify/swagger'
import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import { DUET } from '../../src/core/request/keys.js'
import { descriptionOf, headOf } from './head.js'
import { completeDocument, type DocumentedRoute, pathOf } from './openapi.js'
import { referencePage } from './reference-page.js'

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    openapi: FastifyInstance['swagger']
  }
}

const REFERENCE_PATHS = ['/docs', '/docs/json', '/docs/yaml', '/docs/*', '/docs/static/*']

/** Must come before the routes that it is to describe. */
export const docsPlugin = fp(
  async (app) => {
    const { about, late, registry, settings } = app[DUET]
    // The login comes first in the document, though it is added last.
    const builtIn: DocumentedRoute[] = []
    const others: DocumentedRoute[] = []
    const duets = new Set<string>()
    app.addHook('onRoute', function ({ method, url, config = {} }) {
      const { doc } = config
      if (late.current === 'builtIn' || late.current === 'generated')
        duets.add(`${String(method)} ${pathOf(url)}`)
      const routes = late.current === 'builtIn' ? builtIn : others
      if (doc && method !== 'HEAD')
        routes.push(
          ...[method].flat().map((each) => ({
            method: each,
            url,
            isPublic: config.public === true,
            scope: config.keyScope,
            doc,
            errorFormat: () => app[DUET].errorFormatOf(this),
          })),
        )
    })
    // @fastify/swagger describes plain Fastify routes, from their JSON Schemas.
    await app.register(swagger, {
      openapi: headOf(about, settings),
      transform: ({ schema, url, route: { config } }) => ({
        url,
        schema: config?.doc ? { hide: true } : { ...schema, ...(config?.public && { security: [] }) },
      }),
      transformObject(built) {
        if (!('openapiObject' in built)) return built.swaggerObject
        const { openapiObject: document } = built
        const whole = completeDocument(document, [...builtIn, ...others], registry.current, duets)
        const info = { ...document.info, description: descriptionOf(about, settings, whole.paths) }
        return Object.assign(document, whole, { info })
      },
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

    late.run('builtIn', () => {
      if (!REFERENCE_PATHS.some((url) => app.hasRoute({ method: 'GET', url })))
        void app.register(referencePage)
    })
  },
  { name: 'duet-docs', dependencies: ['duet-late-routes'] },
)
