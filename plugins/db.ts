import fp from 'fastify-plugin'
import type { Entity } from '../src/core/definition/entity.js'
import { Database, type Db } from '../src/db/database.js'
import { Registry } from '../src/services/entities/registry.js'
import type { ServiceOf } from '../src/services/entities/service.js'

declare module 'fastify' {
  interface FastifyInstance {
    db: Db
    /** The service of an entity that `resource` has registered. */
    service<E extends Entity>(entity: E): ServiceOf<E>
    /** @internal */
    database: Database
    /** @internal */
    registry: Registry
    /** @internal Work for when the database has opened. None of it runs in an app that only prints its schema. */
    afterOpen: (() => Promise<void>)[]
  }
}

export const dbPlugin = fp<{ offline: boolean }>(
  (app, { offline }, done) => {
    const database = new Database(app.settings, (connected) => {
      if (connected) app.log.info('database connection restored')
      else app.log.error('database connection lost')
    })
    const registry = new Registry(database)
    app.decorate('db', database)
    app.decorate('database', database)
    app.decorate('registry', registry)
    app.decorate('service', registry.service.bind(registry))
    app.decorate('afterOpen', [])

    // Only now are all the entities known.
    app.addHook('onReady', async () => {
      registry.checkReferences()
      // A schema that cannot be built must stop the start before any migration has run.
      app.buildGraphqlSchema()
      if (offline) return
      try {
        await database.open(registry.entities)
        for (const work of app.afterOpen) await work()
      } catch (thrown) {
        await database.close()
        throw thrown
      }
    })
    app.addHook('onClose', () => database.close())
    done()
  },
  { name: 'duet-db', dependencies: ['duet-ctx'] },
)
