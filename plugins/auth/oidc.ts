import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import fp from 'fastify-plugin'
import { z } from 'zod'
import type { Fields } from '../../src/core/definition/entity.js'
import { shapeOf } from '../../src/core/definition/read-schema.js'
import { invalid } from '../../src/core/definition/validation.js'
import { errors } from '../../src/core/errors/errors.js'
import { Fault, orThrow } from '../../src/core/errors/results.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { parseJson } from '../../src/core/helpers/text.js'
import { CTX, DUET } from '../../src/core/request/keys.js'
import { originOf } from '../../src/core/settings/formats.js'
import { accessTokenReader } from '../../src/services/accounts/oidc/access-tokens.js'
import { BrowserLogin, CALLBACK_PATH } from '../../src/services/accounts/oidc/browser-login.js'
import type { MapClaims } from '../../src/services/accounts/oidc/claims.js'
import { ProviderLink, ProviderUsers } from '../../src/services/accounts/oidc/provider-users.js'
import { Provider } from '../../src/services/accounts/oidc/provider.js'
import { digest } from '../../src/services/accounts/secrets.js'
import { showFailureAsPage } from './login-failure-page.js'
import { cookieHeader, LOGGED_OUT, ownCookie, readCookie, setSessionCookie } from './session-cookie.js'

const LOGIN_PATH = '/api/login/oidc'
const FORM_FIELDS = ['code', 'state', 'iss', 'user', 'error', 'error_description']
const TIME_AT_PROVIDER_MS = 600_000

const pendingSchema = z.object({
  state: z.string(),
  nonce: z.string(),
  verifier: z.string(),
  returnTo: z.string(),
})

/** One cookie for each login, so that two tabs do not spoil each other's. */
const cookieFor = (state: string): string => `oidc_${digest(state).slice(0, 12)}`

/** A path of this service, or a page of an origin that may use its cookie. */
function destination(returnTo: unknown, publicUrl: string, origins: readonly string[]): string {
  const isText = typeof returnTo === 'string' && returnTo.length <= 1000
  const url = isText ? URL.parse(returnTo.startsWith('/') ? publicUrl + returnTo : returnTo) : null
  if (url && url.protocol !== 'blob:' && [new URL(publicUrl).origin, ...origins].includes(originOf(url)))
    return url.href
  const message = 'Give a path that starts with /, or a URL at PUBLIC_URL or in CORS_ORIGINS'
  throw new Fault(invalid([{ path: ['returnTo'], code: 'invalid_value', message }]))
}

function pendingOf(request: FastifyRequest, state: string): z.output<typeof pendingSchema> {
  const pending = pendingSchema.safeParse(
    parseJson(readCookie(request, cookieFor(state)) ?? '').unwrapOr(undefined),
  ).data
  if (pending?.state === state) return pending
  throw new Fault(
    errors.badRequest({
      reason: 'This login did not start in this browser, or took too long. Start it again',
    }),
  )
}

function addLoginRoutes(app: FastifyInstance, login: BrowserLogin, publicUrl: string): void {
  const { late, settings } = app[DUET]
  const { pathname } = new URL(publicUrl + LOGIN_PATH)
  const route = (
    url: string,
    summary: string,
    operationId: string,
    query: Fields,
  ): Omit<RouteOptions, 'handler'> => {
    const kinds = [errors.badRequest, errors.unauthenticated, errors.forbidden]
    const doc = {
      summary,
      operationId,
      tags: ['Account'],
      query: shapeOf(z.object(query), url, 'input'),
      status: 302,
      headers: ['Location'],
      errors: kinds,
    }
    return {
      method: 'GET',
      url,
      exposeHeadRoute: false,
      onSend: showFailureAsPage,
      config: { public: true, doc },
    }
  }
  const parameter = (request: FastifyRequest, name: string): unknown =>
    isObject(request.query) ? request.query[name] : undefined

  late.add(app, 'builtIn', {
    ...route(LOGIN_PATH, "Start a browser's login at the identity provider", 'startProviderLogin', {
      returnTo: z
        .string()
        .optional()
        .describe('Where the browser goes afterwards: a path, or a URL in CORS_ORIGINS.'),
    }),
    async handler(request, reply) {
      const returnTo = destination(parameter(request, 'returnTo') ?? '/', publicUrl, settings.corsOrigins)
      const { url, pending } = orThrow(await login.start(readCookie(request, LOGGED_OUT) !== undefined))
      const content = {
        token: JSON.stringify({ ...pending, returnTo }),
        expiresAt: new Date(Date.now() + TIME_AT_PROVIDER_MS),
      }
      reply.header('set-cookie', cookieHeader(request, cookieFor(pending.state), pathname, content))
      return reply.header('cache-control', 'no-store').redirect(url)
    },
  })
  late.add(app, 'builtIn', {
    ...route(CALLBACK_PATH, 'Where the identity provider sends the browser back', 'finishProviderLogin', {
      code: z.string().optional(),
      state: z.string(),
    }),
    async handler(request, reply) {
      const pending = pendingOf(request, String(parameter(request, 'state')))
      reply.header('set-cookie', cookieHeader(request, cookieFor(pending.state), pathname))
      const returnTo = destination(pending.returnTo, publicUrl, settings.corsOrigins)
      const query = request.url.slice(request.url.indexOf('?') + 1)
      setSessionCookie(reply, orThrow(await login.finish(request[CTX], query, pending)))
      if (readCookie(request, LOGGED_OUT))
        reply.header('set-cookie', ownCookie(request, LOGGED_OUT, '', { maxAge: 0 }))
      return reply.redirect(returnTo)
    },
  })
  // A browser leaves the login's cookie out of the provider's POST, and sends it with the GET that follows.
  late.add(app, 'builtIn', {
    method: 'POST',
    url: CALLBACK_PATH,
    schema: { hide: true },
    onSend: showFailureAsPage,
    config: { public: true, takesForm: true },
    handler({ body }, reply) {
      const fields = Object.entries(isObject(body) ? body : {}).filter(
        (field): field is [string, string] => FORM_FIELDS.includes(field[0]) && typeof field[1] === 'string',
      )
      const query = new URLSearchParams(fields).toString()
      return reply.header('cache-control', 'no-store').redirect(`${publicUrl}${CALLBACK_PATH}?${query}`, 303)
    },
  })
}

/** Logs in an identity provider's users, by their access tokens and in a browser. */
export const oidcPlugin = fp<{ issuer: string; mapClaims?: MapClaims; fetch?: typeof fetch }>(
  (app, options, done) => {
    const { accountParts, credentials, database, registry, settings } = app[DUET]
    registry.add(ProviderLink)
    const provider = new Provider(new URL(options.issuer), settings, options.fetch ?? fetch)
    const users = new ProviderUsers(database, registry, options.mapClaims)
    if (settings.oidcAudience) credentials.foreign = accessTokenReader(provider, users, credentials, settings)
    if (settings.oidcClientId && settings.publicUrl)
      addLoginRoutes(
        app,
        new BrowserLogin(provider, users, accountParts.logins, settings.publicUrl, settings.oidcScopes),
        settings.publicUrl,
      )
    done()
  },
  { name: 'duet-oidc', dependencies: ['duet-accounts', 'duet-late-routes'] },
)
