import { signal } from '@preact/signals'
import { Problem, type ProblemBody } from './problem.js'

/** The sub-path that a proxy strips. */
export const BASE = document.body.dataset.base ?? ''

export const OWN = `${BASE}/console/-`

export type Row = { id: string; version: number } & Record<string, unknown>

const TOKEN = `${BASE} token`

/** For a login by a pasted token. Any other login is in the cookie. */
export const pastedToken = {
  get: (): string | null => sessionStorage.getItem(TOKEN),
  set: (token: string | null): void =>
    token ? sessionStorage.setItem(TOKEN, token) : sessionStorage.removeItem(TOKEN),
}

/** The id of the user whom this window shows. Each request names it, as another window can change the cookie. */
export const shownUser = signal<string | undefined>(undefined)

/** For a request that is about the login itself, whoever has it. */
export const FOR_ANYONE = { 'duet-user': '' }

/** Rises when a session begins or its user changes, so that all is loaded again. */
export const sessions = signal(0)

export const sessionHasEnded = signal(false)

/** A proxy or a program's own route may answer in another form, so each part is only hoped for. */
async function problemIn(response: Response): Promise<Problem> {
  const body = ((await response.json().catch(() => null)) ?? {}) as ProblemBody
  return new Problem(body, response.status, response.headers.get('x-request-id') ?? undefined)
}

export type Transport = (
  url: string,
  request: { method: string; cache: RequestCache; body?: Blob | string; headers: Record<string, string> },
) => Promise<Response>

/** Throws a `Problem` unless it succeeds. */
export async function exchange(
  method: string,
  url: string,
  body?: unknown,
  headers: Record<string, string> = {},
  transport: Transport = fetch,
): Promise<Response> {
  const [token, session] = [pastedToken.get(), sessions.peek()]
  const response = await transport(url, {
    method,
    cache: 'no-store',
    body: body instanceof Blob ? body : JSON.stringify(body),
    headers: {
      // Asks for errors in Duet's own form, whichever the program has chosen.
      'duet-console': '1',
      'duet-user': shownUser.peek() ?? '',
      ...(body !== undefined && { 'content-type': 'application/json' }),
      ...(token && { authorization: `Bearer ${token}` }),
      ...headers,
    },
  }).catch(() => {
    throw new Problem({ detail: 'The service gave no answer. Check your connection, and try again' })
  })
  if (response.ok) return response
  const problem = await problemIn(response)
  const isRefused = response.status === 401 && problem.code !== 'LOGIN_FAILED' && headers !== FOR_ANYONE
  // A late answer says nothing of a session that has begun since.
  if (isRefused && session === sessions.peek()) sessionHasEnded.value = true
  throw problem
}

/** It has no status, as nobody knows how the request ended. */
export const brokenOff = ({ headers }: Response): Problem =>
  new Problem({ detail: 'The answer broke off' }, undefined, headers.get('x-request-id') ?? undefined)

/** JSON has no type, so the caller says which the route gives. */
export async function bodyOf<Body>(response: Response): Promise<Body> {
  const text = await response.text().catch(() => {
    throw brokenOff(response)
  })
  return (text === '' ? undefined : JSON.parse(text)) as Body
}

export const send = async <Body>(...request: Parameters<typeof exchange>): Promise<Body> =>
  bodyOf<Body>(await exchange(...request))

export const get = <Body>(url: string, headers?: Record<string, string>): Promise<Body> =>
  send<Body>('GET', url, undefined, headers)

/** `crypto.randomUUID` needs HTTPS. */
export const newIdempotencyKey = (): string => crypto.getRandomValues(new Uint32Array(4)).join('-')
