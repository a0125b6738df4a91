import fp from 'fastify-plugin'
import type { Entity } from '../src/core/definition/entity.js'
import type { InputOf, RecordOf, ServiceOf } from '../src/core/definition/service.js'
import { describe } from '../src/core/errors/describe-error.js'
import { DUET } from '../src/core/request/keys.js'
import { Database, type Db } from '../src/db/database.js'
import { Registry } from '../src/services/entities/registry.js'
import {
  type Appender,
  type ChangeListener,
  listen,
  listenToAppend,
} from '../src/services/writes/listeners.js'

declare module 'fastify' {
  interface FastifyInstance {
    db: Db
    /** The service of an entity that `resource` has registered. */
    service<E extends Entity>(entity: E): ServiceOf<E>
    /** Calls `listener` for each record that changes, inside the write's transaction. An `Err` undoes the write. */
    onChange<E extends Entity>(entity: E, listener: ChangeListener<RecordOf<E>>): void
    /** Creates the `target` records that `rowsFor` returns, in the change's own commit. It needs no transaction. */
    appendOnChange<E extends Entity, Target extends Entity>(
      entity: E,
      target: Target,
      rowsFor: Appender<RecordOf<E>, InputOf<Target>>,
    ): void
  }
}

/** @internal */
declare module '../src/core/request/keys.js' {
  interface Internals {
    database: Database
    registry: Registry
    /** Each is called before anything writes a record. */
    onStoreOpen: (() => Promise<void>)[]
  }
}

export const dbPlugin = fp(
  (app, _options, done) => {
    let halting: NodeJS.Immediate | undefined
    const database = new Database(app[DUET].settings, {
      onLost: (cause) => app.log.error({ cause: describe(cause) }, 'database connection lost'),
      onRestored: () => app.log.info('database connection restored'),
      onGap: () => app.log.warn('changes were missed, so subscriptions end and users are read anew'),
      report: {
        progress: ({ step, ...progress }) => app.log.info(progress, step),
        warn: (about, message) => app.log.warn(about, message),
      },
      // Uncaught, so that the process ends with 1 and its supervisor starts a new one.
      onHalt: (reason) => {
        halting ??= setImmediate(() => {
          throw new Error(`${reason}. The service must start again.`)
        })
      },
      onSealBroken: (table) =>
        app.log.warn(
          { table },
          'records were changed outside the services, so lists are slow until a start rebuilds them',
        ),
      onCacheOff: () =>
        app.log.warn("the cache is off while an entity's table has an event, a field or a view of your own"),
    })
    const registry = new Registry(database)
    app[DUET].database = database
    app[DUET].registry = registry
    app[DUET].onStoreOpen = []
    app.decorate('db', database)
    app.decorate('service', registry.service)
    app.decorate('onChange', (entity: Entity, listener: unknown) => {
      listen(registry.listeners, entity, listener)
      registry.checkListeners()
    })
    app.decorate('appendOnChange', (entity: Entity, target: Entity, rowsFor: unknown) => {
      listenToAppend(registry.listeners, entity, target, rowsFor)
      registry.checkListeners()
    })
    app.addHook('onClose', () => database.close())
    done()
  },
  { name: 'duet-db', dependencies: ['duet-ctx'] },
)
