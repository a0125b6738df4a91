import { randomUUID } from 'node:crypto'
import { rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import type { Entity } from '../core/definition/entity.js'
import { describe } from '../core/errors/describe-error.js'
import { DUET } from '../core/request/keys.js'
import { usesServer } from '../core/settings/settings.js'
import { ensureScheduled } from '../jobs/schedule.js'
import { Chore } from '../jobs/upkeep.js'
import { backUpFiles } from './backup.js'
import { cleanUpJobs } from './clean-up.js'
import { downloadRoute } from './download-route.js'
import { Images } from './images.js'
import { Placement } from './placement.js'
import { Upload, Use } from './rows.js'
import { checkFields, checkPlace } from './start-checks.js'
import { type FileStore, openFileStore } from './stores/file-store.js'
import { clearSpool } from './stores/spool.js'
import { waitingRoute, withdrawRoute } from './unused-routes.js'
import { openFields, uploadRoute } from './upload-route.js'
import { Uploads } from './uploads.js'
import { findFile, releasesOf, usesOf } from './uses.js'

/** An upload of another instance's has long been cut off or stored by then. */
const SPOOL_MS = 2 * 3_600_000

const hasFiles = ({ model }: Entity): boolean => Object.keys(model.files).length > 0

async function keepFiles(
  app: FastifyInstance,
): Promise<{ files: FileStore; images: Images; uploads: Uploads }> {
  const { database, jobs, onStoreOpen, registry, settings } = app[DUET]
  // Those of a store in memory go when it does.
  const temporary =
    settings.dbUrl === 'mem://' && !settings.filesUrl && join(tmpdir(), `duet-files-${randomUUID()}`)
  const files = await openFileStore(temporary ? { ...settings, filesUrl: temporary } : settings)
  const keeping = { registry, database, files }
  const [placement, definitions, { store }] = [new Placement(keeping), cleanUpJobs(keeping), jobs.worker]
  for (const definition of definitions) jobs.add(definition)
  let isScheduled = false
  async function schedule(): Promise<void> {
    for (const { name, schedule: its } of isScheduled ? [] : definitions)
      if (its) await ensureScheduled(store, name, its)
    isScheduled = true
  }
  let writtenBefore = usesServer(settings) ? undefined : Infinity
  const clearing = new Chore(
    SPOOL_MS,
    () => clearSpool(files.spool, writtenBefore ?? Date.now() - SPOOL_MS),
    (cause) => app.log.warn({ cause: describe(cause) }, 'unfinished uploads were not removed'),
  )
  onStoreOpen.push(async () => {
    await Promise.all([checkPlace(app, files, placement), clearing.now()])
    writtenBefore = undefined
  })
  app.addHook('onClose', async () => {
    clearing.cancel()
    files.close?.()
    if (temporary) await rm(temporary, { recursive: true, force: true, maxRetries: 3 })
  })
  const uploads = new Uploads(keeping, placement, settings.requestTimeout * 1000, schedule)
  return { files, uploads, images: new Images(files, store) }
}

/** For the entities with a `file()` field. Without one, it adds no table, route, listener or job. */
export const filesPlugin = fp(
  (app, _options, done) => {
    const { database, late, onResource, registry, routed, settings } = app[DUET]
    let parts: Awaited<ReturnType<typeof keepFiles>> | undefined
    const ready = (): NonNullable<typeof parts> => {
      if (!parts) throw new Error('The app has not started')
      return parts
    }
    // Also those of entities that this instance does not serve.
    database.supplement = async function* (rowsOf) {
      const files = parts?.files ?? (await openFileStore(settings))
      const onMissing = (count: number): void =>
        app.log.error({ count, place: files.place }, 'a backup lacks files that were not found')
      yield* backUpFiles(files, onMissing)(rowsOf)
    }
    onResource.push((routes, add) => {
      const { entity, path } = routes
      if (!hasFiles(entity)) return
      registry.paths.set(entity.name, path)
      add('download', [], downloadRoute(app, entity, ready))
      if (openFields(entity).length === 0) return
      const uploads = (): Uploads => ready().uploads
      add('upload', ['create', 'update'], uploadRoute(app, routes, uploads))
      add('waiting', ['upload'], waitingRoute(entity, uploads))
      add('withdraw', ['upload'], withdrawRoute(entity, uploads))
    })
    const start = fp(
      async () => {
        for (const entity of registry.entities.filter(hasFiles)) {
          await checkFields(entity)
          if (!routed.some((each) => each.entity === entity))
            app.log.warn(
              { entity: entity.name },
              'without REST routes, its files cannot be uploaded or downloaded',
            )
        }
        parts = await keepFiles(app)
      },
      { name: 'duet-file-store' },
    )
    late.run('builtIn', () => {
      if (!registry.entities.some(hasFiles)) return
      const { listeners } = registry
      registry.add(Upload)
      registry.add(Use)
      listeners.findFile = (write, claim) => findFile(registry.storeFor(write.ctx), write, claim)
      listeners.beforeCommit.push(usesOf)
      listeners.beforeForget.push(releasesOf)
      void app.register(start)
    })
    done()
  },
  { name: 'duet-files', dependencies: ['duet-jobs', 'duet-rest'] },
)
