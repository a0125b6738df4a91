import type { FastifyPluginCallback } from 'fastify'
import { errors } from 'fastify-duet'
import { err, ok } from 'neverthrow'
import { z } from 'zod'

const concat: FastifyPluginCallback = (app, _options, done) => {
  app.gql.directive('concat', {
    description: 'Appends to a string.',
    args: { value: z.string().max(100) },
    resolve: (next, { value }) =>
      next().andThen((text) => {
        if (typeof text === 'string') return ok(text + value)
        return text === null ? ok(null) : err(errors.badRequest({ reason: '@concat needs a string' }))
      }),
  })
  done()
}

export default concat
