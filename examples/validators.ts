import type { FastifyPluginCallback } from 'fastify'
import { ok } from 'neverthrow'
import { z } from 'zod'

const fields = {
  contact: z.email().or(z.mac()),
  amount: z.int().gt(10).and(z.int().lt(100)).or(z.literal(0)),
  copies: z.array(z.email()),
  balance: z.int().refine((value) => value === 0, {
    error: 'Must be zero',
    params: { code: 'must_be_zero', details: { expected: 0 } },
  }),
}

const validators: FastifyPluginCallback = (app, _options, done) => {
  app.rest({ method: 'POST', url: '/api/check', body: z.object(fields), handler: () => ok() })
  app.gql.query('check', { args: fields, returns: z.boolean(), resolve: () => ok(true) })
  done()
}

export default validators
