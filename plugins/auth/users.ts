import fp from 'fastify-plugin'
import type { Entity } from '../../src/core/definition/entity.js'
import { DUET } from '../../src/core/request/keys.js'
import { afterTransaction, onceCommitted } from '../../src/db/ctx-transaction.js'
import { ApiKey } from '../../src/services/accounts/keys/key-ring.js'
import { RevokedToken, Sessions } from '../../src/services/accounts/sessions.js'
import { keepLastAdmin, vetUser } from '../../src/services/accounts/users.js'
import type { Registration } from '../../src/services/entities/registry.js'

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    sessions: Sessions
  }
}

/** Stores users, logouts and keys, and keeps the copy of them in memory current. */
export const usersPlugin = fp<{ user: Entity }>(
  (app, { user }, done) => {
    const { database, registry } = app[DUET]
    const sessions = new Sessions(user)
    app[DUET].sessions = sessions

    // This instance's own changes are noted before they are acknowledged. The database reports the others'.
    const noting = (entity: Entity): Registration => ({
      saved(ctx, row) {
        if (ctx.identity.journal) afterTransaction(ctx, () => sessions.anticipate(ctx.identity, entity, row))
        onceCommitted(ctx, () => sessions.note(entity, row))
      },
    })
    registry.add(user, {
      ...noting(user),
      vet: vetUser,
      isKnown: (id) => sessions.knows(id),
      operations: (users) => ({
        ...keepLastAdmin(database, users),
        delete: (ctx, id, options) =>
          users.delete(ctx, id, options).andTee(() => onceCommitted(ctx, () => sessions.forget(user, id))),
      }),
    })
    for (const entity of [RevokedToken, ApiKey]) registry.add(entity, noting(entity))
    done()
  },
  { name: 'duet-users', dependencies: ['duet-db'] },
)
