import fp from 'fastify-plugin'
import { EntityTypes } from './resources/entity-types.js'
import type { Gql } from './gql-types.js'
import { SchemaParts } from './gql.js'

declare module 'fastify' {
  interface FastifyInstance {
    gql: Gql
    /** @internal */
    entityTypes: EntityTypes
    /** @internal */
    buildGraphqlSchema(): void
  }
}

export const schemaPlugin = fp(
  (app, _options, done) => {
    const parts = new SchemaParts(app.executor.provided)
    app.decorate('gql', parts)
    app.decorate('entityTypes', new EntityTypes(parts.types, app.registry))
    app.decorate('buildGraphqlSchema', () => {
      app.executor.use(parts.build())
    })
    done()
  },
  { name: 'duet-schema', dependencies: ['duet-graphql-executor', 'duet-db'] },
)
