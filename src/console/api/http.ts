import { signal } from '@preact/signals'

/** The sub-path that a proxy strips. */
export const BASE = document.body.dataset.base ?? ''

export const OWN = `${BASE}/console/-`

export type Row = { id: string; version: number } & Record<string, unknown>

export interface Issue {
  path: (string | number)[]
  message: string
}

interface ProblemBody {
  detail?: string
  code?: string
  issues?: Issue[]
  details?: { fields?: string[] }
}

/** A request that failed. Without a status, it got no answer. */
export class Problem extends Error {
  readonly code?: string
  readonly issues: Issue[]

  constructor(
    { detail, code, issues, details }: ProblemBody,
    readonly status?: number,
    readonly requestId?: string,
  ) {
    super(typeof detail === 'string' ? detail : `The service answered with status ${String(status)}`)
    this.code = code
    const conflicts = code === 'CONFLICT' ? (details?.fields ?? []) : []
    this.issues = Array.isArray(issues)
      ? issues.filter(({ path, message }) => Array.isArray(path) && typeof message === 'string')
      : conflicts.map((field) => ({ path: [field], message: this.message }))
  }
}

export const asProblem = (thrown: unknown): Problem =>
  thrown instanceof Problem
    ? thrown
    : new Problem({ detail: thrown instanceof Error ? thrown.message : String(thrown) })

const TOKEN = `${BASE} token`

/** For a login by a pasted token. Any other login is in the cookie. */
export const pastedToken = {
  get: (): string | null => sessionStorage.getItem(TOKEN),
  set: (token: string | null): void =>
    token ? sessionStorage.setItem(TOKEN, token) : sessionStorage.removeItem(TOKEN),
}

/** Rises when a session begins, so that what failed for the lack of one is loaded again. */
export const sessions = signal(0)

export const sessionHasEnded = signal(false)

/** A proxy or a program's own route may answer in another form, so each part is only hoped for. */
async function problemIn(response: Response): Promise<Problem> {
  const body = ((await response.json().catch(() => null)) ?? {}) as ProblemBody
  return new Problem(body, response.status, response.headers.get('x-request-id') ?? undefined)
}

/** Throws a `Problem` unless it succeeds. */
export async function exchange(
  method: string,
  url: string,
  body?: unknown,
  headers: Record<string, string> = {},
): Promise<Response> {
  const [token, session] = [pastedToken.get(), sessions.peek()]
  const response = await fetch(url, {
    method,
    cache: 'no-store',
    body: JSON.stringify(body),
    headers: {
      // Asks for errors in Duet's own form, whichever the program has chosen.
      'duet-console': '1',
      ...(body !== undefined && { 'content-type': 'application/json' }),
      ...(token && { authorization: `Bearer ${token}` }),
      ...headers,
    },
  }).catch(() => {
    throw new Problem({ detail: 'The service gave no answer. Check your connection, and try again' })
  })
  if (response.ok) return response
  const problem = await problemIn(response)
  const isRefused = response.status === 401 && problem.code !== 'LOGIN_FAILED'
  // A late answer says nothing of a session that has begun since.
  if (isRefused && session === sessions.peek()) sessionHasEnded.value = true
  throw problem
}

/** JSON has no type, so the caller says which the route gives. */
export async function bodyOf<Body>(response: Response): Promise<Body> {
  const text = await response.text()
  return (text === '' ? undefined : JSON.parse(text)) as Body
}

export const send = async <Body>(...request: Parameters<typeof exchange>): Promise<Body> =>
  bodyOf<Body>(await exchange(...request))

export const get = <Body>(url: string): Promise<Body> => send<Body>('GET', url)

/** `crypto.randomUUID` needs HTTPS. */
export const newIdempotencyKey = (): string => crypto.getRandomValues(new Uint32Array(4)).join('-')
