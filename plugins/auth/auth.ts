import cookie, { type CookieSerializeOptions } from '@fastify/cookie'
import jwt from '@fastify/jwt'
import type { FastifyReply, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { LRUCache } from 'lru-cache'
import { err, ok, type Result } from 'neverthrow'
import type { Ctx } from '../../src/core/request/ctx.js'
import type { AppError } from '../../src/core/errors/define-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { jwtSecret } from '../../src/core/settings/secret.js'
import { Accounts, type Session } from '../../src/services/accounts/accounts.js'
import { type Claims, claimsSchema } from '../../src/services/accounts/sessions.js'
import { User } from '../../src/services/accounts/users.js'
import { isForeign } from '../guards/origins.js'

const COOKIE = 'jwt'
const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS'])

declare module 'fastify' {
  interface FastifyInstance {
    /** @internal */
    accounts: Accounts
    /** @internal Makes `ctx` the token's. Gives a promise only in the rare case that it has to look the user up. */
    identify(ctx: Ctx, token: string): Promise<void> | undefined
  }
  interface FastifyReply {
    /** @internal Without a session, clears the cookie. */
    setSessionCookie(session?: Session): void
  }
}

export const bearerToken = (header: unknown): string | undefined =>
  typeof header === 'string' ? /^\s*bearer\s+(\S+)\s*$/i.exec(header)?.[1] : undefined

export const cookieToken = (request: FastifyRequest): string | undefined =>
  request.cookies[COOKIE] === '' ? undefined : request.cookies[COOKIE]

const foreignCookie = (): AppError =>
  errors.forbidden({ reason: 'The login cookie does not count for a request from another origin' })

/** Finds out who is calling. It refuses nobody: that is for whatever asks for the user. */
export const authPlugin = fp(
  async (app) => {
    const { sessions, settings, database } = app
    await app.register(cookie)
    await app.register(jwt, {
      secret: jwtSecret(settings),
      cookie: { cookieName: COOKIE, signed: false },
      verify: { algorithms: ['HS256'] },
    })

    // This spares only the signature. Expiry and revocation are checked at every use.
    const verified = new LRUCache<string, Claims>({ max: 10_000 })
    const verify = (token: string): Result<Claims, AppError> => {
      try {
        let claims = verified.get(token)
        if (!claims) verified.set(token, (claims = claimsSchema.parse(app.jwt.verify(token))))
        return ok(claims)
      } catch (thrown) {
        // The library's error may quote a part of the token.
        const reason =
          isObject(thrown) && typeof thrown.code === 'string' ? thrown.code : 'the token is not one of ours'
        return err(errors.unauthenticated({ reason }))
      }
    }

    const identify = (ctx: Ctx, token: string): Promise<void> | undefined => {
      const { identity } = ctx
      const result = verify(token)
      identity.check = () => result.andThen((claims) => sessions.check(claims))
      if (result.isErr()) return undefined
      const claims = result.value
      identity.userId = claims.sub
      identity.token = { id: claims.jti, expiresAt: claims.exp * 1000 }
      if (!sessions.isBehind(claims)) return undefined
      return database
        .storeFor(ctx)
        .get(User, claims.sub)
        .then(
          (row) => {
            if (row) sessions.noteUser(row)
          },
          (cause: unknown) => {
            identity.check = () => err(errors.unavailable({ cause }))
          },
        )
    }
    app.decorate('identify', identify)

    const accounts = new Accounts(database, app.registry, {
      ttl: settings.sessionTtl,
      sign: (claims) => app.jwt.sign(claims),
      adopt: identify,
    })
    app.decorate('accounts', accounts)
    app.afterOpen.push(() => accounts.prepare())

    app.decorateReply('setSessionCookie', function (this: FastifyReply, session?: Session) {
      const options: CookieSerializeOptions = {
        httpOnly: true,
        sameSite: 'lax',
        path: '/',
        secure: this.request.protocol === 'https',
      }
      if (session) this.setCookie(COOKIE, session.token, { ...options, expires: session.expiresAt })
      else this.clearCookie(COOKIE, options)
      this.header('cache-control', 'no-store')
    })

    app.addHook('onRequest', (request, _reply, next) => {
      const { ctx } = request
      ctx.identity.address = () => request.ip
      const bearer = bearerToken(request.headers.authorization)
      const token = bearer ?? cookieToken(request)
      let lookup: Promise<void> | undefined
      if (token && !bearer && (request.ws || !SAFE_METHODS.has(request.method)) && isForeign(request)) {
        ctx.identity.check = () => err(foreignCookie())
      } else if (token) {
        lookup = identify(ctx, token)
      }
      if (lookup)
        void lookup.then(() => {
          next()
        })
      else next()
    })
  },
  { name: 'duet-auth', dependencies: ['duet-users', '@fastify/websocket'] },
)
