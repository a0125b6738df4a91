import { createHash } from 'node:crypto'
import { isRow } from '../../core/definition/present.js'
import { StartError } from '../../core/errors/start-error.js'
import { isId } from '../../core/helpers/ids.js'
import { fromMarkedJson } from '../../core/helpers/marked-json.js'
import { isObject } from '../../core/helpers/objects.js'
import { type Catalog, catalogSchema, refuseNewerFormat } from '../migrations/catalog.js'
import { BACKUP_MARK, type FilePart } from './backup.js'

export interface RecordLine {
  table: string
  record: Record<string, unknown> & { id: string }
  /** Of the line. */
  length: number
}

export interface Contents {
  catalog: Catalog
  sha256: string
  /** By table. */
  counts: Map<string, number>
  files: number
}

/** Opens the backup anew at each call. */
export type Lines = () => AsyncIterable<string>

const damaged = (problem: string): StartError =>
  new StartError(`The backup is damaged: ${problem}. Nothing was restored. Use another copy.`)

function parseLine(line: string, number: number): Record<string, unknown> {
  try {
    const value = fromMarkedJson(line)
    if (isObject(value)) return value
  } catch {
    // Reported below.
  }
  throw damaged(`line ${number} is not a JSON object`)
}

/** Gives each record and each part of a file, and ends without throwing only if the whole file is sound. */
export async function* readBackup(lines: Lines): AsyncGenerator<RecordLine | FilePart, Contents> {
  const [hash, counts] = [createHash('sha256'), new Map<string, number>()]
  let catalog: Catalog | undefined
  let sha256: string | undefined
  let [number, files, lastFile] = [0, 0, '']
  for await (const line of lines()) {
    number += 1
    if (line.trim() === '') continue
    const value = parseLine(line, number)
    if (sha256) throw damaged('it goes on after its checksum')
    if (!catalog) {
      if (value.type !== BACKUP_MARK) throw damaged('it does not start as a Duet backup does')
      refuseNewerFormat(value, 'The backup')
      catalog = catalogSchema.safeParse(value).data
      if (!catalog) throw damaged('its first line is incomplete')
    } else if ('sha256' in value) {
      sha256 = hash.copy().digest('hex')
      if (value.sha256 !== sha256) throw damaged('its checksum does not match')
    } else if (isId(value.file) && typeof value.bytes === 'string') {
      if (value.file !== lastFile) files += 1
      yield { file: (lastFile = value.file), bytes: value.bytes }
    } else {
      const { table, record } = value
      if (typeof table !== 'string' || !Object.hasOwn(catalog.tables, table) || !isRow(record))
        throw damaged(`line ${number} is not a record`)
      counts.set(table, (counts.get(table) ?? 0) + 1)
      yield { table, record, length: line.length }
    }
    hash.update(line).update('\n')
  }
  if (!catalog || !sha256) throw damaged('it is cut short')
  return { catalog, sha256, counts, files }
}

export async function verifyBackup(lines: Lines): Promise<Contents> {
  for (const records = readBackup(lines); ;) {
    const next = await records.next()
    if (next.done) return next.value
  }
}

export async function* filePartsOf(lines: Lines): AsyncGenerator<FilePart> {
  for await (const line of readBackup(lines)) if ('file' in line) yield line
}
