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
  async (app) => {
    const { executor, registry, database, settings } = app[DUET]
    const subgraph = settings.graphqlFederation
      ? new (await import('./federation/subgraph.js')).Subgraph(registry)
      : undefined
    app[DUET].schema = new SchemaParts(executor.provided, registry, database, settings.graphqlStyle, subgraph)
    app.decorate('gql', app[DUET].schema)
  },
  { name: 'duet-schema', dependencies: ['duet-graphql-executor', 'duet-db'] },
)
