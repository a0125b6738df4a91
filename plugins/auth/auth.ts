import { fastifyCookie as cookie } from '@fastify/cookie'
import jwt from '@fastify/jwt'
import type { FastifyReply, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { LRUCache } from 'lru-cache'
import { err, ok, type Result } from 'neverthrow'
import type { AppError } from '../../src/core/errors/define-error.js'
import { errors } from '../../src/core/errors/errors.js'
import { isObject } from '../../src/core/helpers/objects.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { CTX, DUET } from '../../src/core/request/keys.js'
import { jwtSecret } from '../../src/core/settings/secret.js'
import { Accounts, type Session } from '../../src/services/accounts/accounts.js'
import { type Claims, claimsSchema } from '../../src/services/accounts/sessions.js'
import { User } from '../../src/services/accounts/users.js'
import { isForeign } from '../guards/origins.js'

const COOKIE = 'jwt'
const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS'])

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    accounts: Accounts
    /** Makes `ctx` the token's. Gives a promise only in the rare case that it has to look the user up. */
    identify(ctx: Ctx, token: string): Promise<void> | undefined
    /** Without a session, clears the cookie. */
    setSessionCookie(reply: FastifyReply, session?: Session): void
  }
}

export const bearerToken = (header: unknown): string | undefined =>
  typeof header === 'string' ? /^\s*bearer\s+(\S+)\s*$/i.exec(header)?.[1] : undefined

// Duet's cookie is read and written here, so that a program's own @fastify/cookie cannot sign it or move it.
export function cookieToken({ headers }: FastifyRequest): string | undefined {
  const token = headers.cookie === undefined ? undefined : cookie.parse(headers.cookie)[COOKIE]
  return token === '' ? undefined : token
}

function setSessionCookie(reply: FastifyReply, session?: Session): void {
  const life = session ? { expires: session.expiresAt } : { expires: new Date(0), maxAge: 0 }
  const secure = reply.request.protocol === 'https'
  const text = cookie.serialize(COOKIE, session?.token ?? '', {
    httpOnly: true,
    sameSite: 'lax',
    path: '/',
    secure,
    ...life,
  })
  const others = [reply.getHeader('set-cookie') ?? []]
    .flat()
    .map(String)
    .filter((other) => !other.startsWith(`${COOKIE}=`))
  reply.removeHeader('set-cookie').header('set-cookie', others.length > 0 ? [...others, text] : text)
  reply.header('cache-control', 'no-store')
}

const foreignCookie = (): AppError =>
  errors.forbidden({
    reason: 'The login cookie does not count for a request from an origin outside CORS_ORIGINS',
  })

/** Finds out who is calling. It refuses nobody: that is for whatever asks for the user. */
export const authPlugin = fp(
  async (app) => {
    const { sessions, settings, database } = app[DUET]
    await app.register(cookie)
    await app.register(jwt, {
      secret: jwtSecret(settings),
      cookie: { cookieName: COOKIE, signed: false },
      verify: { algorithms: ['HS256'] },
    })

    const signer = app.jwt

    // This spares only the signature. Expiry and revocation are checked at every use.
    const verified = new LRUCache<string, Claims>({ max: 10_000 })
    const verify = (token: string): Result<Claims, AppError> => {
      try {
        let claims = verified.get(token)
        if (!claims) verified.set(token, (claims = claimsSchema.parse(signer.verify(token))))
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
            if (row) sessions.note(User, row)
          },
          (cause: unknown) => {
            identity.check = () => err(errors.unavailable({ cause }))
          },
        )
    }
    app[DUET].identify = identify
    app[DUET].setSessionCookie = setSessionCookie

    app[DUET].accounts = new Accounts(database, app[DUET].registry, {
      ttl: settings.sessionTtl,
      sign: (claims) => signer.sign(claims),
      adopt: identify,
    })

    app.addHook('onRequest', (request, _reply, next) => {
      const ctx = request[CTX]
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
