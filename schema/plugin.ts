import fp from 'fastify-plugin'
import { DUET } from '../src/core/request/keys.js'
import type { Gql } from './gql-types.js'
import { SchemaParts } from './gql.js'

declare module 'fastify' {
  interface FastifyInstance {
    gql: Gql
  }
}

/** @internal */
declare module '../src/core/request/keys.js' {
  interface Internals {
    schema: SchemaParts
  }
}

export const schemaPlugin = fp(
  (app, _options, done) => {
    const { executor, registry, database, settings } = app[DUET]
    app[DUET].schema = new SchemaParts(executor.provided, registry, database, settings.graphqlStyle)
    app.decorate('gql', app[DUET].schema)
    done()
  },
  { name: 'duet-schema', dependencies: ['duet-graphql-executor', 'duet-db'] },
)
