import { RecordId } from 'surrealdb'
import { z } from 'zod'
import { ADD_MARK } from '../cache/marks.js'
import { isStray, noteStray } from '../changes/strays.js'
import { type Call, HEARD, quote, run } from '../connection/statements.js'
import { hintedFields, type ListSpec } from './entries.js'

// A query of one's own, an earlier release or an instance with an outdated definition can change a record and leave
// its entries as they were. So each build of the entries has a stamp, which Duet's writes carry, and the engine
// breaks the table's seal at any write that lacks it. Lists then read the records alone, until they are built anew.

export const sealOf = (table: string): RecordId => new RecordId('_duet', `seal_${table}`)

export const stampParameter = (table: string): string => `stamp_${table}`

/** `through` is the last id of a build that has not finished, and `done` the records up to it. */
const sealsSchema = z.array(
  z.object({ stamp: z.string(), through: z.string().optional(), done: z.int().optional() }),
)

export type Seal = z.output<typeof sealsSchema>[number]

export const readSeals = async (call: Call, tables: string[]): Promise<Seal[]> =>
  sealsSchema.parse(await run(call, 'SELECT * FROM $seals', { seals: tables.map(sealOf) }))

export const isWhole = (seals: Seal[], stamp: string): boolean =>
  seals.some((seal) => seal.stamp === stamp && seal.through === undefined)

export function defineSealBreaker(table: string, spec: ListSpec, stamp: string): string {
  const fields = new Set([
    ...Object.keys(spec.sorts),
    ...spec.search,
    ...Object.keys({ ...spec.items, ...spec.totals }),
    ...hintedFields(spec),
  ])
  const changes = [...fields].map((field) => `($before['${field}'] ?? NULL) != ($after['${field}'] ?? NULL)`)
  const breaks = `$${stampParameter(table)} != '${stamp}' AND ($event != 'UPDATE' OR ${changes.join(' OR ')})`
  // One event does it all, since each costs every write, and an earlier release turns its cache off for a second one.
  return (
    `DEFINE EVENT OVERWRITE break_seal ON ${quote(table)} WHEN (${breaks}) OR $${HEARD} != [] THEN { ` +
    `(${breaks}) AND (DELETE _duet:${quote(`seal_${table}`)}); (${isStray(table)}) AND (${noteStray(table)}); ` +
    `$${HEARD} = NONE AND ${ADD_MARK} }`
  )
}
