// Duet's cookies are read and written here, so that a program's own @fastify/cookie cannot sign them or move them.
import { fastifyCookie as cookie } from '@fastify/cookie'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { DUET } from '../../src/core/request/keys.js'
import { basePathOf } from '../../src/core/settings/settings.js'
import type { Session } from '../../src/services/accounts/logins.js'

const COOKIE = 'jwt'

export function readCookie({ headers }: FastifyRequest, name = COOKIE): string | undefined {
  const value = headers.cookie === undefined ? undefined : cookie.parse(headers.cookie)[name]
  return value === '' ? undefined : value
}

/** Without content, the header clears the cookie. */
export function cookieHeader(
  request: FastifyRequest,
  name: string,
  path: string,
  content?: { token: string; expiresAt: Date },
): string {
  const life = content ? { expires: content.expiresAt } : { expires: new Date(0), maxAge: 0 }
  const secure =
    request.protocol === 'https' || request.server[DUET].settings.publicUrl?.startsWith('https') === true
  return cookie.serialize(name, content?.token ?? '', {
    httpOnly: true,
    sameSite: 'lax',
    path,
    secure,
    ...life,
  })
}

export const sessionCookie = (request: FastifyRequest, session?: Session): string =>
  cookieHeader(request, COOKIE, basePathOf(request.server[DUET].settings) || '/', session)

export function setSessionCookie(reply: FastifyReply, session?: Session): void {
  const text = sessionCookie(reply.request, session)
  const others = [reply.getHeader('set-cookie') ?? []]
    .flat()
    .map(String)
    .filter((other) => !other.startsWith(`${COOKIE}=`))
  reply.removeHeader('set-cookie').header('set-cookie', others.length > 0 ? [...others, text] : text)
  reply.header('cache-control', 'no-store')
}
