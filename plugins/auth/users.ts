import fp from 'fastify-plugin'
import type { Ctx } from '../../src/core/request/ctx.js'
import { describe } from '../../src/core/errors/describe-error.js'
import { transactionOf } from '../../src/db/database.js'
import { RevokedToken, Sessions } from '../../src/services/accounts/sessions.js'
import { createFirstAdmin, keepLastAdmin, User } from '../../src/services/accounts/users.js'

const PRUNE_INTERVAL_MS = 3_600_000

declare module 'fastify' {
  interface FastifyInstance {
    /** @internal */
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
    const { database, registry, settings } = app
    const sessions = new Sessions()
    app.decorate('sessions', sessions)

    // This instance's own changes are noted before they are acknowledged. Other instances' come by live query.
    registry.add(User, {
      operations: (users) => keepLastAdmin(database, users),
      isKnown: (id) => sessions.knows(id),
      saved: (ctx, user) => {
        onceCommitted(ctx, () => {
          sessions.noteUser(user)
        })
      },
    })
    registry.add(RevokedToken, {
      saved: (ctx, row) => {
        onceCommitted(ctx, () => {
          sessions.noteRevocation(row)
        })
      },
    })

    let pruning: NodeJS.Timeout | undefined
    app.afterOpen.push(async () => {
      const ctx = app.systemCtx()
      const store = database.storeFor(ctx)
      // Watch first and load second, so that nothing falls between the two.
      await database.watch(User, (_action, row) => {
        sessions.noteUser(row)
      })
      await database.watch(RevokedToken, (action, row) => {
        if (action === 'created') sessions.noteRevocation(row)
      })
      database.catchUps.push((restored) => sessions.load(restored))
      await sessions.prune(store)
      await sessions.load(store)
      pruning = setInterval(() => {
        sessions.prune(store).catch((cause: unknown) => {
          app.log.warn({ cause: describe(cause) }, 'expired logouts were not pruned')
        })
      }, PRUNE_INTERVAL_MS).unref()

      const admin = { email: settings.adminEmail, password: settings.adminPassword }
      const generated = await createFirstAdmin(database, app.service(User), ctx, admin)
      // Not through the logger, whose lines are collected and kept.
      if (generated)
        process.stderr.write(`Created ${admin.email} with the password ${generated} (shown only once)\n`)
    })
    app.addHook('onClose', (_app, next) => {
      clearInterval(pruning)
      next()
    })
    done()
  },
  { name: 'duet-users', dependencies: ['duet-db'] },
)
