import type { FastifyReply } from 'fastify'
import { mapValues } from '../../src/core/helpers/objects.js'

/** A copy, since Fastify adds a cookie to the list that it holds. */
export const copyOf = (headers: ReturnType<FastifyReply['getHeaders']>): typeof headers =>
  mapValues(headers, (value) => (Array.isArray(value) ? [...value] : value))

/** Gives the function that puts the status and the headers back to what they are now. */
export function rememberHead(reply: FastifyReply): () => void {
  const { statusCode } = reply
  const headers = copyOf(reply.getHeaders())
  return () => {
    for (const name in reply.getHeaders()) reply.removeHeader(name)
    reply.code(statusCode).headers(copyOf(headers))
  }
}
