import fp from 'fastify-plugin'
import type { Ctx } from '../../src/core/request/ctx.js'
import { DUET } from '../../src/core/request/keys.js'
import { transactionOf } from '../../src/db/database.js'
import { RevokedToken, Sessions } from '../../src/services/accounts/sessions.js'
import { keepLastAdmin, User } from '../../src/services/accounts/users.js'

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    sessions: Sessions
  }
}

function onceCommitted(ctx: Ctx, work: () => void): void {
  const transaction = transactionOf(ctx)
  if (transaction) transaction.afterCommit.push(work)
  else work()
}

/** Stores users and logouts, and keeps the copy of them in memory current. */
export const usersPlugin = fp(
  (app, _options, done) => {
    const { database, registry } = app[DUET]
    const sessions = new Sessions()
    app[DUET].sessions = sessions

    // This instance's own changes are noted before they are acknowledged. The database reports the others'.
    registry.add(User, {
      operations: (users) => keepLastAdmin(database, users),
      isKnown: (id) => sessions.knows(id),
      saved: (ctx, user) => {
        onceCommitted(ctx, () => {
          sessions.note(User, user)
        })
      },
    })
    registry.add(RevokedToken, {
      saved: (ctx, row) => {
        onceCommitted(ctx, () => {
          sessions.note(RevokedToken, row)
        })
      },
    })
    done()
  },
  { name: 'duet-users', dependencies: ['duet-db'] },
)
