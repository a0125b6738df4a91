// What a resolver can reach: data, response headers, the selection below it, and cache hints.
import type { FastifyPluginCallback } from 'fastify'
import { lookAhead } from 'fastify-duet'
import { ok } from 'neverthrow'
import { z } from 'zod'

declare module 'fastify-duet' {
  interface SchemaData {
    greetings: Map<string, string>
  }
  interface RequestData {
    language: string
  }
}

const context: FastifyPluginCallback = ({ gql }, _options, done) => {
  gql.provide('greetings', new Map([['de', 'Hallo']]))
  gql.providePerRequest('language', ({ headers }) => headers['accept-language']?.slice(0, 2) ?? 'en')

  gql.query('greeting', {
    returns: z.string(),
    resolve: (_root, _args, { ctx, schemaData, requestData }) =>
      ctx.user.map(({ name }) => `${schemaData.greetings.get(requestData.language) ?? 'Hello'}, ${name}`),
  })

  gql.query('region', {
    access: 'public',
    cache: { maxAge: 30, scope: 'public' },
    returns: z.string(),
    resolve(_root, _args, context) {
      context.setHeader('x-region', 'north')
      context.appendHeader('server-timing', 'region;dur=0')
      return ok('north')
    },
  })

  gql.query('report', {
    returns: z.object({ title: z.string(), squares: z.array(z.int()).optional() }),
    resolve(_root, _args, context, info) {
      const wanted = lookAhead(info).has('squares')
      context.setHeader('x-worked-out', String(wanted))
      return ok({ title: 'Squares', squares: wanted ? [1, 2, 3].map((n) => n * n) : undefined })
    },
  })
  done()
}

export default context
