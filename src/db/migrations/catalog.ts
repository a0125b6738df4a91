import { z } from 'zod'
import { StartError } from '../../core/errors/start-error.js'
import { isObject } from '../../core/helpers/objects.js'
import { MARK_TABLE } from '../cache/marks.js'
import { MESSAGE_TABLE } from '../changes/peers.js'
import { STRAY_TABLE } from '../changes/strays.js'
import { FEED_TABLE, STREAM_TABLE } from '../changes/streams.js'
import { type Call, run } from '../connection/statements.js'
import { listSpecSchema } from '../lists/entries.js'
import { GUARD_TABLE } from '../store/deferred.js'
import { SPELLING_TABLE } from '../store/spellings.js'
import { PRESENCE_TABLE } from './presence.js'

/** The version of the layout that docs/storage.md describes. */
export const FORMAT_VERSION = 1

/** Stands in for it while records are half rewritten. Every earlier release takes it for a newer format, and stops. */
const HALF_DONE_FORMAT = FORMAT_VERSION + 0.5

export const STEP_TABLE = '_step'

const name = z.string().regex(/^[\w-]+$/)

const tableEntry = z.object({
  /** For each field, a summary of the definition that the stored values are known to fit. */
  fields: z.record(z.string(), z.string()),
  indexes: z.array(z.object({ name, fields: z.array(name), unique: z.boolean() })),
  migrations: z.array(z.string()),
  /** The values that new fields are yet to get in rows which lack them. Each means "no value". */
  blanks: z.record(z.string(), z.union([z.null(), z.tuple([])])).optional(),
  /** What is derived for lists, and the stamp of its latest build. */
  lists: z.object({ spec: listSpecSchema, stamp: name }).optional(),
  /** For each field that cleans its values and is looked up: by which functions, and whether any value is older. */
  cleaning: z.record(z.string(), z.object({ cleaners: z.string(), hasSpellings: z.boolean() })).optional(),
  /** The hashes of the other summaries that it has had since its last migration. */
  earlier: z.array(z.string()).optional(),
  /** The fields and enum items that a rollback has left in the records. */
  retained: z.array(z.string()).optional(),
  /** The hash of the fields that clients were shown at first. */
  firstShown: z.string().optional(),
  /** The tables that its records were moved from. */
  formerly: z.array(name).optional(),
  /** Indexes whose build has begun. */
  building: z.array(name).optional(),
})

export const catalogSchema = z.object({
  format: z.int(),
  tables: z.record(name, tableEntry),
  /** Set while a restore is under way, so that one which was killed is not taken for a store. */
  restoring: z.boolean().optional(),
  /** The checksum of that restore's backup. */
  restoringFrom: z.string().optional(),
  /** Set once all steps of a migration are stored, and until they have run. The rest already describes their outcome. */
  unfinished: z.object({ run: name, records: z.record(z.string(), z.int()) }).optional(),
})

export type Catalog = z.output<typeof catalogSchema>

export type TableEntry = z.output<typeof tableEntry>

export function refuseNewerFormat(catalog: unknown, what: string): void {
  if (isObject(catalog) && typeof catalog.format === 'number' && catalog.format > FORMAT_VERSION) {
    throw new StartError(
      `${what} has format ${catalog.format}, and this version of Duet reads up to format ` +
        `${FORMAT_VERSION}. Upgrade fastify-duet.`,
    )
  }
}

export const defineSystemTables = (call: Call): Promise<unknown> =>
  run(
    call,
    [
      '_duet',
      GUARD_TABLE,
      FEED_TABLE,
      STREAM_TABLE,
      STRAY_TABLE,
      MESSAGE_TABLE,
      MARK_TABLE,
      SPELLING_TABLE,
      PRESENCE_TABLE,
      STEP_TABLE,
    ]
      .map((table) => `DEFINE TABLE IF NOT EXISTS ${table}`)
      .join(';'),
  )

export const emptyCatalog = (): Catalog => ({ format: FORMAT_VERSION, tables: {} })

export async function readCatalog(call: Call): Promise<Catalog> {
  const stored = await run(call, 'SELECT * FROM ONLY _duet:catalog')
  if (isObject(stored) && stored.format === HALF_DONE_FORMAT) stored.format = FORMAT_VERSION
  refuseNewerFormat(stored, 'The store')
  return catalogSchema.parse(stored ?? emptyCatalog())
}

export const writeCatalog = (call: Call, catalog: Catalog): Promise<unknown> =>
  run(call, 'UPSERT _duet:catalog CONTENT $catalog RETURN NONE', {
    catalog: catalog.unfinished ? { ...catalog, format: HALF_DONE_FORMAT } : catalog,
  })

export function refuseHalfRestored({ restoring }: Catalog): void {
  if (restoring) throw new StartError('A restore into this store did not finish. Run "duet restore" again.')
}

export async function readWholeCatalog(call: Call): Promise<Catalog> {
  const catalog = await readCatalog(call)
  refuseHalfRestored(catalog)
  if (catalog.unfinished)
    throw new StartError('A migration of this store has not finished. Start the service, which finishes it.')
  return catalog
}
