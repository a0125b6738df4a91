import type { AppError } from './define-error.js'

const MAX_DEPTH = 24
const MAX_VALUES = 1000
const MAX_TEXT = 10_000

const SECRET_KEY = /password|passwd|secret|token|cookie|authorization|api[-_]?key/i
const TOKEN = /eyJ[\w-]{8,}\.[\w-]{8,}(\.[\w-]*)?|duet[a-z]*_[0-9a-f]{28}_[\w-]*/g

export const tokensIn = (text: string): string[] => text.match(TOKEN) ?? []

/** Cuts text to length, and removes anything shaped like a JWT, an API key or the token of a link. */
export const loggable = (text: string): string => text.slice(0, MAX_TEXT).replace(TOKEN, '[redacted]')

function keysOf(value: object): string[] {
  if (!(value instanceof Error)) return Object.keys(value)
  // A GraphQLError has the whole document in `source` and `nodes`, which are not enumerable.
  const extras = ['cause', 'errors', 'originalError'].filter((key) => Reflect.get(value, key) !== undefined)
  return [...new Set(['name', 'message', 'stack', ...Object.keys(value), ...extras])]
}

/** A URL's login and query may hold secrets. */
const withoutSecrets = (url: URL | null): string | undefined =>
  url ? `${url.protocol}//${url.host}${url.pathname}` : undefined

/** These hold what they say in no key of their own. */
function contentOf(value: object): unknown {
  if (value instanceof Date) return value.toJSON()
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return `[${value.byteLength} bytes]`
  if (value instanceof URL) return withoutSecrets(value)
  if (value instanceof RegExp || value instanceof Promise)
    return value instanceof RegExp ? String(value) : '[promise]'
  if (value instanceof Set) return [...value]
  if (value instanceof Map || value instanceof Headers || value instanceof URLSearchParams)
    return Object.fromEntries(Array.from<[unknown, unknown]>(value).map(([key, item]) => [String(key), item]))
  // By its tag, since undici and node-fetch have classes of their own.
  const read = (name: PropertyKey): unknown => Reflect.get(value, name)
  const type = read(Symbol.toStringTag)
  if (type !== 'Response' && type !== 'Request') return value
  const url = withoutSecrets(URL.parse(String(read('url'))))
  return { type, method: read('method'), url, status: read('status'), statusText: read('statusText') }
}

/** Plain JSON for the log, from any value: circular, frozen, huge, or with getters that throw. */
export function describe(root: unknown): unknown {
  let budget = MAX_VALUES
  const visit = (value: unknown, parents: unknown[]): unknown => {
    budget -= 1
    if (typeof value === 'string') return loggable(value)
    if (typeof value === 'bigint' || typeof value === 'symbol') return value.toString()
    if (typeof value === 'function') return '[function]'
    if (typeof value !== 'object' || value === null) return value
    if (parents.includes(value)) return '[circular]'
    if (parents.length > MAX_DEPTH || budget < 0) return '[cut]'
    const inside = [...parents, value]
    try {
      const content = contentOf(value)
      if (content !== value) return visit(content, inside)
      if (Array.isArray(value)) return value.slice(0, MAX_VALUES).map((item) => visit(item, inside))
      const read = (key: string): unknown =>
        SECRET_KEY.test(key) ? '[redacted]' : visit(Reflect.get(value, key), inside)
      return Object.fromEntries(
        keysOf(value)
          .slice(0, MAX_VALUES)
          .map((key) => [key, read(key)]),
      )
    } catch {
      return '[unreadable]'
    }
  }
  return visit(root, [])
}

export function describeError(error: AppError, withCause: boolean): unknown {
  const { code, cause, ...fields } = error
  if (cause === undefined || withCause) return describe({ code, ...fields, cause })
  return describe({ code, ...fields, cause_omitted: true })
}
