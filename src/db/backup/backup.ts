import { createHash } from 'node:crypto'
import type { Row } from '../../core/definition/entity.js'
import { mark } from '../../core/helpers/marked-json.js'
import type { Link } from '../connection/link.js'
import { readWholeCatalog } from '../migrations/catalog.js'
import { readTables } from '../migrations/tables.js'
import { withoutOwnColumns } from '../store/columns.js'
import { walkTable } from '../store/reads.js'
import { Transaction } from '../store/transaction.js'
import { noteBackup } from './under-way.js'

export const BACKUP_MARK = 'duet-backup'

/** A file's parts follow each other. `bytes` is Base64. */
export interface FilePart {
  file: string
  bytes: string
}

/** Gives what a backup holds besides the records. `rowsOf` reads the backup's snapshot. */
export type Supplement = (
  rowsOf: (table: string, after?: string) => AsyncIterable<Row[]> | never[],
) => AsyncIterable<FilePart>

/** JSON lines from one snapshot: the catalog, each record, the files, and a checksum. Memory does not grow with the store. */
export async function* writeBackup(link: Link, supplement?: Supplement): AsyncGenerator<string> {
  const end = await noteBackup(link)
  try {
    yield* linesOf(await Transaction.begin(link), supplement)
  } finally {
    await end()
  }
}

async function* linesOf(snapshot: Transaction, supplement?: Supplement): AsyncGenerator<string> {
  try {
    const hash = createHash('sha256')
    const lines = (values: unknown[]): string => {
      const text = values.map((value) => `${JSON.stringify(value)}\n`).join('')
      hash.update(text)
      return text
    }
    const catalog = await readWholeCatalog(snapshot.call)
    yield lines([{ type: BACKUP_MARK, ...catalog }])
    // A program's own SurrealQL may have removed some.
    const tables = await readTables(snapshot.call)
    for (const table of Object.keys(catalog.tables).filter((each) => tables.has(each))) {
      for await (const rows of walkTable(snapshot.call, table)) {
        yield lines(rows.map((row) => ({ table, record: mark(withoutOwnColumns(row)) })))
      }
    }
    const parts = supplement?.((table, after) =>
      tables.has(table) ? walkTable(snapshot.call, table, after) : [],
    )
    for await (const part of parts ?? []) yield lines([part])
    yield `${JSON.stringify({ sha256: hash.digest('hex') })}\n`
  } finally {
    await snapshot.cancel()
  }
}
