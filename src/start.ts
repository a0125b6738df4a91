import type { FastifyInstance } from 'fastify'
import { describe } from './core/errors/describe-error.js'
import { errors } from './core/errors/errors.js'
import { Fault } from './core/errors/results.js'
import { DUET, type Internals } from './core/request/keys.js'
import { systemCtx } from './core/request/request-record.js'
import { pruneLinks } from './services/accounts/mail/links.js'
import { createFirstAdmin, User } from './services/accounts/users.js'
import { pruneReceipts } from './services/idempotency/receipts.js'

const PRUNE_INTERVAL_MS = 3_600_000
// The rest must not hold up the start.
const RECEIPTS_AT_START = 2000

/** Removes the logouts, keys, links and receipts that have run out. */
async function prune({ database, links, sessions }: Internals, receipts = Infinity): Promise<void> {
  const store = database.storeFor(systemCtx())
  await sessions.prune(store)
  if (links) await pruneLinks(store)
  await pruneReceipts(store, receipts)
}

async function openStore(app: FastifyInstance): Promise<void> {
  const { accountParts, database, registry, sessions, settings } = app[DUET]
  await database.open(registry.entities, sessions)
  await prune(app[DUET], RECEIPTS_AT_START).catch((thrown: unknown) => {
    // On a full disk the service can still be read.
    if (!(thrown instanceof Fault && thrown.error.code === errors.storeFull.code)) throw thrown
  })
  await accountParts.logins.prepare()
  for (const load of app[DUET].onStoreOpen) await load()

  const admin = { email: settings.adminEmail, password: settings.adminPassword }
  const generated = await createFirstAdmin(database, registry.service(User), systemCtx(), admin)
  // Not through the logger, whose lines are collected and kept.
  if (generated && settings.passwordLogin)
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
    registry.scopes.check()
    if (offline) return
    try {
      await openStore(app)
    } catch (thrown) {
      await database.close()
      throw thrown
    }
    pruning = setInterval(() => {
      prune(app[DUET]).catch((cause: unknown) =>
        app.log.warn({ cause: describe(cause) }, 'expired logouts were not pruned'),
      )
    }, PRUNE_INTERVAL_MS).unref()
  })
  app.addHook('onClose', (_app, done) => {
    clearInterval(pruning)
    done()
  })
}
