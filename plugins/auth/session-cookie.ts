// Duet's cookies are read and written here, so that a program's own @fastify/cookie cannot sign them or move them.
import { fastifyCookie as cookie, type SerializeOptions } from '@fastify/cookie'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { DUET } from '../../src/core/request/keys.js'
import { basePathOf } from '../../src/core/settings/settings.js'
import type { Session } from '../../src/services/accounts/logins.js'

const COOKIE = 'jwt'

export function readCookie({ headers }: FastifyRequest, name = COOKIE): string | undefined {
  const value = headers.cookie === undefined ? undefined : cookie.parse(headers.cookie)[name]
  return value === '' ? undefined : value
}

export function ownCookie(
  request: FastifyRequest,
  name: string,
  value: string,
  options?: SerializeOptions,
): string {
  const { settings } = request.server[DUET]
  const secure = request.protocol === 'https' || settings.publicUrl?.startsWith('https') === true
  return cookie.serialize(name, value, {
    httpOnly: true,
    sameSite: 'lax',
    path: basePathOf(settings) || '/',
    secure,
    ...options,
  })
}

/** Without content, the header clears the cookie. */
export function cookieHeader(
  request: FastifyRequest,
  name: string,
  path: string,
  content?: { token: string; expiresAt: Date },
): string {
  const life = content ? { expires: content.expiresAt } : { expires: new Date(0), maxAge: 0 }
  return ownCookie(request, name, content?.token ?? '', { path, ...life })
}

/** Marks a browser that has logged out, until its next login at the identity provider. */
export const LOGGED_OUT = 'logged_out'

const LOGGED_OUT_SECONDS = 365 * 86_400

export const sessionCookie = (request: FastifyRequest, session?: Session): string =>
  cookieHeader(request, COOKIE, basePathOf(request.server[DUET].settings) || '/', session)

export function setSessionCookie(reply: FastifyReply, session?: Session): void {
  const text = sessionCookie(reply.request, session)
  const others = [reply.getHeader('set-cookie') ?? []]
    .flat()
    .map(String)
    .filter((other) => !other.startsWith(`${COOKIE}=`))
  reply.removeHeader('set-cookie').header('set-cookie', others.length > 0 ? [...others, text] : text)
  if (!session && reply.server[DUET].settings.oidcClientId)
    reply.header('set-cookie', ownCookie(reply.request, LOGGED_OUT, '1', { maxAge: LOGGED_OUT_SECONDS }))
  reply.header('cache-control', 'no-store')
}
