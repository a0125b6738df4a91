import { invalid } from '../core/definition/validation.js'
import { keysOf } from '../core/definition/values.js'
import { Fault } from '../core/errors/results.js'
import { DigestSet } from '../core/helpers/digest-set.js'
import type { Ctx } from '../core/request/ctx.js'
import { loosely } from './cells/text.js'
import { columnsOf } from './columns.js'
import { entriesOf, type Entry } from './entries.js'
import { csvTable } from './files/csv.js'
import { asText, type Source } from './files/decode.js'
import { ndjsonTable } from './files/ndjson.js'
import type { Format } from './formats.js'
import type { ImportOptions } from './options.js'
import { keyIn } from './keys.js'
import { setsOrigin } from './new-record.js'
import type { Target } from './target.js'

export interface Upload {
  bytes: Source<Buffer>
  format: Format
  options: ImportOptions
}

function matchOf({ entity }: Omit<Target, 'match'>, given?: string): readonly string[] {
  if (given === undefined) return []
  // A reference also goes by the names of its column, as in invoice or invoice.number.
  const fieldOf = (name: string): string =>
    Object.entries(entity.model.relations).find(
      ([relation]) => loosely(relation) === loosely(name.split('.', 1).join()),
    )?.[1].field ?? name
  const [keys, asked] = [
    [['id'], ...keysOf(entity)],
    given.split(',').map(fieldOf).map(loosely).sort().join(),
  ]
  const match = keys.find((key) => key.map(loosely).sort().join() === asked)
  if (match) return match
  const message = `This takes id or unique values that clients can see: ${keys.map((key) => key.join()).join(', or ')}`
  throw new Fault(invalid([{ path: ['match'], code: 'invalid_value', message }]))
}

async function* refusingRepeats({ entity, match }: Target, entries: Source<Entry>): AsyncGenerator<Entry> {
  const seen = new DigestSet()
  const fault = {
    code: 'conflict',
    message: `An earlier row has this ${match.join(' and ')} too`,
    details: { option: 'strict' },
  }
  for await (const entry of entries()) {
    const key = await keyIn(entity, entry, match)
    const path = match.slice(-1).map((field) => entry.cells.get(field)?.column.name ?? field)
    if (key !== undefined && !seen.add(key)) entry.issues.push({ row: entry.row, path, ...fault })
    yield entry
  }
}

/** Learns how a file is written. It throws a `Fault` for one that cannot be read at all. */
export async function openFile(
  ctx: Ctx,
  into: Omit<Target, 'match'>,
  { bytes, format, options }: Upload,
): Promise<{ target: Target; entries: Source<Entry> }> {
  const match = matchOf(into, options.match)
  const isStrict = options.strict === true && match.length > 0
  const further = [
    ...match,
    ...(isStrict ? ['version'] : []),
    ...(setsOrigin(ctx) ? ['createdAt', 'creatorId'] : []),
  ]
  const columns = columnsOf(into.registry, into.entity, { further, ignore: options.ignore ?? [] })
  const text = await asText(bytes, options.encoding)
  const table = format === 'csv' ? await csvTable(text, columns, match) : ndjsonTable(text, columns)
  const [target, entries] = [{ ...into, match }, await entriesOf(table, options)]
  return { target, entries: isStrict ? () => refusingRepeats(target, entries) : entries }
}
