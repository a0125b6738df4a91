import type { FastifyReply } from 'fastify'

/** Gives the function that puts the status and the headers back to what they are now. */
export function rememberHead(reply: FastifyReply): () => void {
  const { statusCode } = reply
  const headers = structuredClone(reply.getHeaders())
  return () => {
    for (const name in reply.getHeaders()) reply.removeHeader(name)
    reply.code(statusCode).headers(structuredClone(headers))
  }
}
