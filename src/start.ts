import type { FastifyInstance } from 'fastify'
import { describe } from './core/errors/describe-error.js'
import { DUET } from './core/request/keys.js'
import { systemCtx } from './core/request/request-record.js'
import { createFirstAdmin, User } from './services/accounts/users.js'

const PRUNE_INTERVAL_MS = 3_600_000

function pruneLogouts(app: FastifyInstance): void {
  const { database, sessions } = app[DUET]
  sessions.prune(database.storeFor(systemCtx())).catch((cause: unknown) => {
    app.log.warn({ cause: describe(cause) }, 'expired logouts were not pruned')
  })
}

async function openStore(app: FastifyInstance): Promise<void> {
  const { accounts, database, registry, sessions, settings } = app[DUET]
  await database.open(registry.entities, sessions)
  await sessions.prune(database.storeFor(systemCtx()))
  await accounts.prepare()

  const admin = { email: settings.adminEmail, password: settings.adminPassword }
  const generated = await createFirstAdmin(database, registry.service(User), systemCtx(), admin)
  // Not through the logger, whose lines are collected and kept.
  if (generated)
    process.stderr.write(`Created ${admin.email} with the password ${generated} (shown only once)\n`)
}

/** What happens once every plugin has loaded, before any `onReady` hook of the program's. */
export function startWhenReady(app: FastifyInstance, { offline }: { offline: boolean }): void {
  const { database, executor, registry, schema } = app[DUET]
  let pruning: NodeJS.Timeout | undefined
  app.addHook('onReady', async () => {
    // All that can stop the start without the store comes first, so that no migration has run by then.
    await registry.check()
    executor.use(schema.build())
    if (offline) return
    try {
      await openStore(app)
    } catch (thrown) {
      await database.close()
      throw thrown
    }
    pruning = setInterval(pruneLogouts, PRUNE_INTERVAL_MS, app).unref()
  })
  app.addHook('onClose', (_app, done) => {
    clearInterval(pruning)
    done()
  })
}
