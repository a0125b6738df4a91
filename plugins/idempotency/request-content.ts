import type { FastifyRequest } from 'fastify'
import { isPlainObject } from '../../src/core/helpers/objects.js'

const inKeyOrder = (_key: string, value: unknown): unknown =>
  isPlainObject(value)
    ? Object.fromEntries(Object.entries(value).sort(([left], [right]) => (left < right ? -1 : 1)))
    : value

function textOf(body: unknown): string | undefined {
  try {
    return JSON.stringify(body, inKeyOrder)
  } catch {
    return undefined // The parts of an upload refer to each other.
  }
}

/** All that makes two requests the same. How their JSON is laid out does not. */
export const contentOf = ({ method, url, headers }: FastifyRequest, body: unknown): string =>
  JSON.stringify([
    method,
    url,
    headers['if-match'],
    headers['if-none-match'],
    /merge-patch/i.test(headers['content-type'] ?? ''),
    textOf(body),
  ])
