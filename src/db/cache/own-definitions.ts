import { z } from 'zod'
import { type Call, quote, run } from '../connection/statements.js'

const DUETS = /^`?(break_seal|note_change|write_gate|_copy_\w+|_instant_\w+)`?$/

const byName = z.record(z.string(), z.unknown())
const tableInfos = z.array(z.object({ events: byName, fields: byName, tables: byName }))

/** Whether the program has defined an event, a field or a view on one of these. Then the engine writes by itself. */
export async function hasOwnDefinitions(call: Call, tables: string[]): Promise<boolean> {
  const text = `RETURN [${tables.map((table) => `(INFO FOR TABLE ${quote(table)})`).join()}]`
  return tableInfos
    .parse(await run(call, text))
    .flatMap((info) => Object.values(info).flatMap((defined) => Object.keys(defined)))
    .some((name) => !DUETS.test(name))
}
