import { fastifyCookie as cookie } from '@fastify/cookie'
import jwt, { type JWT } from '@fastify/jwt'
import type { FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { err, Result } from 'neverthrow'
import type { AppError } from '../../src/core/errors/define-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { CTX, DUET } from '../../src/core/request/keys.js'
import { jwtSecret } from '../../src/core/settings/secret.js'
import { Credentials, type Signer } from '../../src/services/accounts/credentials.js'
import { isForeign } from '../guards/origins.js'
import { readCookie } from './session-cookie.js'

export const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS'])

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    credentials: Credentials
    /** The first signs, and all are accepted. */
    secrets: readonly [string, ...string[]]
  }
}

export type ReadToken = (request: FastifyRequest) => string | undefined

export const bearerToken = (header: unknown): string | undefined =>
  typeof header === 'string' ? /^\s*bearer\s+(\S+)\s*$/i.exec(header)?.[1] : undefined

const foreignCookie = (): AppError =>
  errors.forbidden({
    reason: 'The login cookie does not count for a request from an origin outside CORS_ORIGINS',
  })

/** A browser adds cookies to any page's request. So a token that shows nowhere else is taken for a cookie's. */
function tokenOf(request: FastifyRequest, readToken?: ReadToken): { token?: string; isCookie: boolean } {
  const own: unknown = readToken?.(request)
  if (typeof own === 'string' && own !== '') {
    const { cookie: cookies, ...headers } = request.headers
    const isElsewhere = [request.url, ...Object.values(headers)].some((text) => text?.includes(own))
    return { token: own, isCookie: cookies !== undefined && !isElsewhere }
  }
  if (own) throw new TypeError('readToken must return a string or nothing, and cannot be async')
  const bearer = bearerToken(request.headers.authorization)
  return { token: bearer ?? readCookie(request), isCookie: bearer === undefined }
}

/** Accepts further secrets, for the time in which one is replaced. */
const signerOf = (tokens: JWT, extraSecrets: readonly string[]): Signer => ({
  sign: (claims) => tokens.sign(claims),
  verify(token) {
    for (const key of extraSecrets) {
      const claims = Result.fromThrowable((): unknown =>
        tokens.verify(token, { key, algorithms: ['HS256'] }),
      )()
      if (claims.isOk()) return claims.value
    }
    return tokens.verify(token)
  },
})

/** Finds out who is calling. It refuses nobody: that is for whatever asks for the user. */
export const authPlugin = fp<{ readToken?: ReadToken; offline: boolean }>(
  async (app, { readToken, offline }) => {
    const { sessions, settings } = app[DUET]
    const [secret] = (app[DUET].secrets = [jwtSecret(settings, offline), ...settings.jwtExtraSecrets])
    await app.register(cookie)
    await app.register(jwt, {
      secret,
      cookie: { cookieName: 'jwt', signed: false },
      verify: { algorithms: ['HS256'] },
    })
    const signer = signerOf(app.jwt, settings.jwtExtraSecrets)
    const credentials = new Credentials(sessions, signer)
    app[DUET].credentials = credentials

    app.addHook('onRequest', (request, _reply, next) => {
      const ctx = request[CTX]
      // Not assigned directly: see "Short-lived objects" in docs/performance.md.
      const address = (): string => request.ip
      ctx.identity.address = address
      const { token, isCookie } = tokenOf(request, readToken)
      let lookup: Promise<void> | undefined
      if (token && isCookie && (request.ws || !SAFE_METHODS.has(request.method)) && isForeign(request)) {
        ctx.identity.hasToken = true
        ctx.identity.check = () => err(foreignCookie())
      } else if (token) {
        lookup = credentials.identify(ctx, token)
      }
      if (lookup) void lookup.then(() => next())
      else next()
    })
  },
  { name: 'duet-auth', dependencies: ['duet-users', '@fastify/websocket'] },
)
