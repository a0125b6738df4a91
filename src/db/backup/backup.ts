import { createHash } from 'node:crypto'
import { isList, isObject, mapValues, pickBy } from '../../core/helpers/objects.js'
import { readWholeCatalog } from '../migrations/catalog.js'
import type { Link } from '../connection/link.js'
import { walkTable } from '../store/reads.js'
import { Transaction } from '../store/transaction.js'

export const BACKUP_MARK = 'duet-backup'

/** No field's name starts with `$`, so this cannot be mistaken for data. */
function markDates(value: unknown): unknown {
  if (value instanceof Date) return { $date: value.toISOString() }
  if (isList(value)) return value.map(markDates)
  return isObject(value) ? mapValues(value, markDates) : value
}

export const reviveDates = (_key: string, value: unknown): unknown =>
  isObject(value) && typeof value.$date === 'string' ? new Date(value.$date) : value

/** JSON lines from one snapshot: the catalog, each record, and a checksum. Memory does not grow with the store. */
export async function* writeBackup(link: Link): AsyncGenerator<string> {
  const snapshot = await Transaction.begin(link)
  try {
    const hash = createHash('sha256')
    const lines = (values: unknown[]): string => {
      const text = values.map((value) => `${JSON.stringify(value)}\n`).join('')
      hash.update(text)
      return text
    }
    const catalog = await readWholeCatalog(snapshot.call)
    yield lines([{ type: BACKUP_MARK, ...catalog }])
    for (const table of Object.keys(catalog.tables)) {
      for await (const rows of walkTable(snapshot.call, table)) {
        yield lines(
          rows.map((row) => ({ table, record: markDates(pickBy(row, (_, name) => !name.startsWith('_'))) })),
        )
      }
    }
    yield `${JSON.stringify({ sha256: hash.digest('hex') })}\n`
  } finally {
    await snapshot.cancel()
  }
}
