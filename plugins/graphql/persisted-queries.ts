// Automatic persisted queries: a client sends a hash, and the text only when this instance does not have it.
import { createHash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { err, ok, type Result } from 'neverthrow'
import { errors } from '../../src/core/errors/errors.js'
import { isObject } from '../../src/core/helpers/objects.js'
import { type Refusal, unreadable } from './request-errors.js'

const MAX_CHARACTERS = 4_000_000
const MAX_QUERY_CHARACTERS = 100_000
const ENTRY_CHARACTERS = 400

const sha256 = (text: string): string => createHash('sha256').update(text).digest('hex')

/** What names a request's query, whether or not its text came along. */
export function hashOf(query: unknown, extension: unknown): string | undefined {
  if (typeof query === 'string' && query !== '') return sha256(query)
  return isObject(extension) && typeof extension.sha256Hash === 'string'
    ? extension.sha256Hash.toLowerCase()
    : undefined
}

export class PersistedQueries {
  readonly #texts = new LRUCache<string, string>({
    maxSize: MAX_CHARACTERS,
    maxEntrySize: MAX_QUERY_CHARACTERS,
    sizeCalculation: (text) => text.length + ENTRY_CHARACTERS,
  })

  /** `extension` is `extensions.persistedQuery`. A `hash` in the answer says that the text is to be kept. */
  resolve(query: unknown, extension: unknown): Result<{ query: string; hash?: string }, Refusal> {
    const text = query ?? undefined
    if (text !== undefined && typeof text !== 'string') return unreadable('"query" must be a string')
    if (extension === undefined || extension === null)
      return text === undefined ? unreadable('"query" must be a string') : ok({ query: text })

    const { version, sha256Hash } = isObject(extension) ? extension : {}
    if (version !== 1 || typeof sha256Hash !== 'string' || !/^[0-9a-f]{64}$/i.test(sha256Hash))
      return unreadable('"persistedQuery" takes the version 1, and a sha256Hash of 64 hexadecimal digits')
    const hash = sha256Hash.toLowerCase()
    if (!text) {
      const known = this.#texts.get(hash)
      return known === undefined
        ? err({ error: errors.persistedQueryNotFound(), isRoutine: true })
        : ok({ query: known })
    }
    // Or one client could choose what another's hash runs.
    const isRight = text.isWellFormed() && sha256(text) === hash
    return isRight ? ok({ query: text, hash }) : unreadable('The sha256Hash is not that of the query')
  }

  keep(hash: string, query: string): void {
    this.#texts.set(hash, query)
  }
}
