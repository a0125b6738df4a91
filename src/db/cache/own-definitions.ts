import { z } from 'zod'
import { type Call, quote, run } from '../connection/statements.js'
import { MARK_TABLE } from './marks.js'

const DUETS = /^`?(break_seal|note_change|write_gate|_copy_\w+|_instant_\w+)`?$/

const byName = z.record(z.string(), z.unknown())
const tableInfos = z.array(z.object({ events: byName, fields: byName, tables: byName }))

export const readDefinitions = (tables: string[]): string =>
  `[${tables.map((table) => `(INFO FOR TABLE ${quote(table)})`).join()}]`

/**
 * Whether a write can go unnoticed. With an event, a field or a view of the program's, the engine writes by itself.
 * On a server, an earlier release may have put back an event that leaves no marks.
 */
export async function hasOwnDefinitions(call: Call, tables: string[], isServer: boolean): Promise<boolean> {
  return tableInfos
    .parse(await run(call, `RETURN ${readDefinitions(tables)}`))
    .some(
      (info) =>
        Object.values(info).some((defined) => Object.keys(defined).some((name) => !DUETS.test(name))) ||
        (isServer && !String(info.events.break_seal).includes(MARK_TABLE)),
    )
}
