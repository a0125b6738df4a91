import fp from 'fastify-plugin'
import type { Entity } from '../../src/core/definition/entity.js'
import { DUET } from '../../src/core/request/keys.js'
import { systemCtx } from '../../src/core/request/request-record.js'
import { afterTransaction, onceCommitted } from '../../src/db/ctx-transaction.js'
import { ApiKey } from '../../src/services/accounts/keys/api-key.js'
import { RevokedToken, Sessions } from '../../src/services/accounts/sessions.js'
import { keepLastAdmin, keepOneSpelling, User, vetUser } from '../../src/services/accounts/users.js'

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    sessions: Sessions
  }
}

/** Stores users, logouts and keys, and keeps those that are in memory current. */
export const usersPlugin = fp<{ user: Entity }>(
  (app, { user }, done) => {
    const { database, registry } = app[DUET]
    const sessions = new Sessions(user, () => database.storeFor(systemCtx()))
    app[DUET].sessions = sessions

    registry.add(user, { vet: vetUser, isKnown: (id) => sessions.accounts.peek(id)?.value !== undefined })
    for (const entity of [RevokedToken, ApiKey]) registry.add(entity)
    app.onChange(user, keepLastAdmin(database, registry.service(User)))
    app.onChange(user, keepOneSpelling(database, registry.service(User)))
    // This instance's own changes are noted before they are acknowledged. The database reports the others'.
    for (const entity of sessions.entities) {
      app.onChange(entity, (ctx, { before, after }) => {
        if (after && ctx.identity.journal)
          afterTransaction(ctx, () => sessions.anticipate(ctx.identity, entity, after))
        onceCommitted(ctx, () => (after ? sessions.note(entity, after) : sessions.forget(entity, before.id)))
      })
    }
    done()
  },
  { name: 'duet-users', dependencies: ['duet-db'] },
)
