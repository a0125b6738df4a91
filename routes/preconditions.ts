import { hash } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import type { WriteOptions } from '../src/core/definition/service.js'
import { errors } from '../src/core/errors/errors.js'
import { Fault } from '../src/core/errors/results.js'

/** Give the body wherever one version can be shown in several ways. */
export const etagOf = (version: number, body?: unknown): string =>
  body === undefined ? `"${version}"` : `"${version}.${hash('sha256', JSON.stringify(body)).slice(0, 12)}"`

/** Without their quotes. Proxies weaken a tag or add its encoding when they compress, and mean the same body. */
function tagsIn(header: string): string[] {
  // A comma inside quotes is part of its tag.
  const tags = (header.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((item) => item.trim().replace(/^W\//i, ''))
  if (!tags.every((tag) => /^("[^"]*"|\d+(\.\w+)?|\*|)$/.test(tag))) {
    throw new Fault(errors.badRequest({ reason: 'If-Match and If-None-Match take ETags, such as "3"' }))
  }
  return tags.map((tag) => tag.replace(/^"(\d[\w.]*)(?:(?:--?|[;:])(?:gzip|br|deflate|zstd|df))*"$/, '$1'))
}

const listsVersion = (header: string, version: number): boolean =>
  tagsIn(header).some((tag) => tag === '*' || tag.replace(/\.[0-9a-f]{12}$/, '') === String(version))

export const passesIfMatch = ({ 'if-match': header }: IncomingHttpHeaders, version: number): boolean =>
  header === undefined || listsVersion(header, version)

/** Whether the client has this very body. */
export const isFresh = ({ 'if-none-match': header }: IncomingHttpHeaders, etag: string): boolean =>
  header !== undefined && tagsIn(header).some((tag) => tag === '*' || `"${tag}"` === etag)

export const writeOptions = (headers: IncomingHttpHeaders): WriteOptions => ({
  ifVersion: (version) =>
    passesIfMatch(headers, version) &&
    (headers['if-none-match'] === undefined || !listsVersion(headers['if-none-match'], version)),
})
