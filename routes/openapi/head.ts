import type { FastifyDynamicSwaggerOptions } from '@fastify/swagger'
import type { About } from '../../src/core/settings/about.js'
import { basePathOf, type Settings } from '../../src/core/settings/settings.js'

const SECURITY_SCHEMES = {
  bearer: {
    type: 'http',
    scheme: 'bearer',
    bearerFormat: 'JWT',
    description: "A session's token, an API key, or an identity provider's access token.",
  },
  cookie: { type: 'apiKey', in: 'cookie', name: 'jwt' },
} as const

/** The means that this app has, as a list in Markdown. */
function howToLogIn(settings: Settings, paths: object): string {
  const byCookie = 'The browser keeps the cookie, and every request from this page then runs as you.'
  return [
    '**To log in**',
    '/api/login' in paths &&
      settings.passwordLogin &&
      `- Open \`POST /api/login\`, press **Try it out**, and send your email and password. ${byCookie}`,
    settings.oidcClientId &&
      `- [Log in at the identity provider](<${basePathOf(settings)}/api/login/oidc?returnTo=/docs>). ${byCookie}`,
    '- With a token or an API key, press **Authorize** and paste it under `bearer`. Programs send it as `Authorization: Bearer`.',
  ]
    .filter(Boolean)
    .join('\n\n')
}

/** What a document starts with. */
export const headOf = (about: About, settings: Settings): FastifyDynamicSwaggerOptions['openapi'] => ({
  openapi: '3.1.0',
  info: {
    title: about.name,
    version: about.version,
    license: about.license === undefined ? undefined : { name: about.license, identifier: about.license },
  },
  servers: [{ url: basePathOf(settings) || '/' }],
  components: { securitySchemes: SECURITY_SCHEMES },
  security: Object.keys(SECURITY_SCHEMES).map((scheme) => ({ [scheme]: [] })),
})

export const descriptionOf = ({ description }: About, settings: Settings, paths: object = {}): string =>
  [description, howToLogIn(settings, paths)].filter(Boolean).join('\n\n')
