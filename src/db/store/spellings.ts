import { createHash } from 'node:crypto'

// A field that gains `.toLowerCase()` still has "Bob" stored, while filters and new values now say "bob". Such older
// spellings are listed under the value that they would be cleaned to.

export const SPELLING_TABLE = '_spelling'

export const spellingPrefix = (table: string, field: string): string => `${table}/${field}/`

export const spellingId = (table: string, field: string, value: unknown): string =>
  spellingPrefix(table, field) + createHash('sha256').update(JSON.stringify(value)).digest('hex')
