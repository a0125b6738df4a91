import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { errors } from '../../src/core/errors/errors.js'
import { FAIL } from '../../src/core/request/keys.js'

export type Hook = (request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void) => unknown

/** The `onRequest` hooks of other plugins that run before Duet can refuse a request. */
export class FrontHooks {
  readonly #hooks: { scope: FastifyInstance; hook: Hook }[] = []

  add(scope: FastifyInstance, hook: Hook): void {
    this.#hooks.push({ scope, hook })
  }

  run(request: FastifyRequest, reply: FastifyReply, next: (error?: Error) => void): void {
    if (this.#hooks.length === 0) {
      next()
      return
    }
    const { server } = request
    const waiting = this.#hooks.filter(
      ({ scope }) => scope === server || Object.prototype.isPrototypeOf.call(scope, server),
    )
    // @fastify/cors refuses a faulty preflight in plain text.
    reply.send = (payload) => {
      Reflect.deleteProperty(reply, 'send')
      const isRefusal = reply.statusCode === 400 && typeof payload === 'string'
      return isRefusal ? reply[FAIL](errors.badRequest({ reason: payload })) : reply.send(payload)
    }
    const proceed = (error?: Error): void => {
      if (reply.sent) return
      const first = error ? undefined : waiting.shift()
      if (!first) {
        Reflect.deleteProperty(reply, 'send')
        next(error)
        return
      }
      const outcome = first.hook.call(first.scope, request, reply, proceed)
      if (outcome instanceof Promise) outcome.then(() => proceed(), proceed)
    }
    proceed()
  }
}
