import { z } from 'zod'
import { type Call, quote, run } from '../connection/statements.js'

const DUETS = ['break_seal', 'note_change', 'write_gate']

const tableInfo = z.object({ events: z.record(z.string(), z.unknown()) })

/** The tables on which the program has defined an event. */
export async function tablesWithOwnEvents(call: Call, tables: string[]): Promise<Set<string>> {
  const infos = await run(
    call,
    `RETURN [${tables.map((table) => `(INFO FOR TABLE ${quote(table)})`).join()}]`,
  )
  const eventsOf = z
    .array(tableInfo)
    .parse(infos)
    .map(({ events }) => Object.keys(events))
  return new Set(tables.filter((_, place) => eventsOf[place]?.some((name) => !DUETS.includes(name))))
}
