// The engine opens a store whose log is gone or cut short as if those writes had never been, and it takes a block that
// it cannot read for the end of the table. So the files are checked first, while nothing has changed them.
import { readdir, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { StartError } from '../../core/errors/start-error.js'
import {
  FILES_NOTE,
  type FilesNote,
  isData,
  isLog,
  isManifest,
  LOG_NOTE,
  newest,
  numberOf,
  readFilesNote,
  readLogNote,
  type Sum,
  sumOf,
  unlessGone,
} from './store-files.js'

const CONSENT = 'ACCEPT-DATA-LOSS'

/** Of the files that nothing has touched, a start reads about this much. */
const ROUTINE_BYTES = 256 * 2 ** 20

export const RESTORE_ADVICE = 'Restore the latest backup into a new DATA_DIR, with "duet restore FILE".'

const damaged = (folder: string, file: string, problem: string): StartError =>
  new StartError(
    `The store in ${folder} is damaged, and may have lost acknowledged writes: ${problem}. ${RESTORE_ADVICE}` +
      // The engine opens no store that lacks a part of the others.
      (/\.(log|blob)$/.test(file)
        ? ` To start with what is left instead, copy that folder, then put an empty file named ${CONSENT} into it.`
        : ''),
  )

/** A file that is gone passes, since RocksDB removes those that it has replaced. */
async function checkStart(folder: string, { name, size, crc }: Sum): Promise<void> {
  const found = await sumOf(folder, name, size).catch(unlessGone)
  if (found && found.size < size) throw damaged(folder, name, `${name} is cut short`)
  if (found && found.crc !== crc) throw damaged(folder, name, `the checksum of ${name} does not match`)
}

async function checkLatest(folder: string, ofItsKind: string[], sum: Sum): Promise<void> {
  if (numberOf(newest(ofItsKind) ?? '0') < numberOf(sum.name))
    throw damaged(folder, sum.name, `${sum.name} is missing`)
  await checkStart(folder, sum)
}

async function checkData(folder: string, names: string[], note: FilesNote, budget: number): Promise<Sum[]> {
  const checked: Sum[] = []
  // From a random one on, so that the starts of a large store share the work.
  const first = Math.floor(Math.random() * note.data.length)
  for (const sum of [...note.data.slice(first), ...note.data.slice(0, first)]) {
    const changedAt = (await stat(join(folder, sum.name)).catch(unlessGone))?.ctimeMs
    if (changedAt === undefined) {
      // RocksDB may remove a replaced file long after its manifest says so, and it notices a missing table by itself.
      if (!sum.name.endsWith('.blob')) continue
      const { name, size } = note.manifest
      const isCurrent =
        newest(names.filter(isManifest)) === name && (await stat(join(folder, name))).size === size
      if (note.isSettled && isCurrent) throw damaged(folder, sum.name, `${sum.name} is missing`)
      continue
    }
    if (changedAt !== sum.changedAt || budget > 0) await checkStart(folder, sum)
    budget -= sum.size
    checked.push({ ...sum, changedAt })
  }
  return checked
}

/** Gives the sums that still hold. */
export async function verifyStore(folder: string, isThorough: boolean): Promise<Sum[]> {
  const names = await readdir(folder)
  if (names.includes(CONSENT)) return []
  const [log, files] = [readLogNote(folder), readFilesNote(folder)]
  // RocksDB writes its options last when it creates a store.
  if (!log && !names.some((name) => isData(name) || /^OPTIONS-\d+$/.test(name))) return []
  if (!names.includes('CURRENT')) throw damaged(folder, 'CURRENT', 'the file CURRENT is missing')
  if (!names.some(isLog))
    throw damaged(folder, '*.log', 'its write-ahead log, a file named *.log, is missing')
  if (log) await checkLatest(folder, names.filter(isLog), log)
  if (!files) return []
  await checkLatest(folder, names.filter(isManifest), files.manifest)
  return checkData(folder, names, files, isThorough ? Infinity : ROUTINE_BYTES)
}

/** Once the engine has opened what is left, that is the store. Gives what its operator should be told. */
export async function useUpConsent(folder: string): Promise<string | undefined> {
  if (!(await readdir(folder)).includes(CONSENT)) return undefined
  for (const name of [LOG_NOTE, FILES_NOTE, CONSENT]) await rm(join(folder, name), { force: true })
  return `The store was opened without its checks, as ${CONSENT} asked. Records may be missing.`
}

/** To remove the store is also how one starts afresh, so that stops no start. An older secret shows that there was one. */
export async function warningOfEmptied(folder: string): Promise<string | undefined> {
  const secret = await stat(join(folder, '..', 'jwt-secret')).catch(unlessGone)
  if (!secret || secret.mtimeMs > performance.timeOrigin || (await readdir(folder)).length > 0)
    return undefined
  return `The store in ${folder} is gone, so this one starts empty. To get the records back, restore a backup.`
}
