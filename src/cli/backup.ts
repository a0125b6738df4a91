import { createReadStream, createWriteStream } from 'node:fs'
import { rename, rm } from 'node:fs/promises'
import { pipeline } from 'node:stream/promises'
import { rootMessage, StartError } from '../core/errors/start-error.js'
import { markedCharset } from '../core/helpers/text.js'
import { readSettings } from '../core/settings/settings.js'
import { writeBackup } from '../db/backup/backup.js'
import { filePartsOf, verifyBackup } from '../db/backup/read-backup.js'
import { restoreBackup } from '../db/backup/restore.js'
import { backUpFiles, restoreFiles } from '../files/backup.js'
import { openFileStore } from '../files/stores/file-store.js'
import { settingsOfExistingStore, toTerminal, withLink } from './existing-store.js'

/** Takes a byte-order mark, UTF-16 and CRLF, which a Windows shell may have added on the way to the file. */
async function* readLines(file: string): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined
  let rest = ''
  try {
    for await (const chunk of createReadStream(file)) {
      if (!Buffer.isBuffer(chunk)) continue
      decoder ??= new TextDecoder(markedCharset(chunk))
      const lines = decoder.decode(chunk, { stream: true }).split('\n')
      lines[0] = rest + (lines[0] ?? '')
      rest = lines.pop() ?? ''
      for (const line of lines) yield line.endsWith('\r') ? line.slice(0, -1) : line
    }
  } catch (cause) {
    throw new StartError(`Cannot read ${file} (${rootMessage(cause)}). Check the path.`)
  }
  yield rest
}

export async function backup(file: string): Promise<string> {
  const settings = settingsOfExistingStore()
  const files = await openFileStore(settings)
  let missing = 0
  const supplement = backUpFiles(files, (count) => (missing = count))
  await withLink(settings, async (link) => {
    // Written beside its place first, so that a failure cannot spoil an earlier backup of that name.
    const partial = `${file}.partial`
    try {
      await pipeline(writeBackup(link, supplement), createWriteStream(partial, { mode: 0o600, flush: true }))
      await rename(partial, file)
    } catch (cause) {
      await rm(partial, { force: true }).catch(() => undefined)
      throw cause instanceof StartError
        ? cause
        : new StartError(`No backup was written to ${file}: ${rootMessage(cause)}`)
    }
  }).finally(() => files.close?.())
  if (missing > 0)
    throw new StartError(
      `Wrote ${file}, but without ${missing} of the records' files, which are not in ${files.place}. Check FILES_URL.`,
    )
  return `Wrote ${file}\n`
}

export async function restore(file: string): Promise<string> {
  const settings = readSettings({})
  const lines = (): AsyncGenerator<string> => readLines(file)
  // Checked whole before the store is touched.
  const contents = await verifyBackup(lines)
  const files = contents.files > 0 ? await openFileStore(settings) : undefined
  await files?.check?.()
  const loadFiles = files && (() => restoreFiles(files, filePartsOf(lines)))
  await withLink(settings, (link) => restoreBackup(link, lines, contents, toTerminal, loadFiles)).finally(
    () => files?.close?.(),
  )
  const records = [...contents.counts.values()].reduce((sum, count) => sum + count, 0)
  return `Restored ${records} records${files ? ` and ${contents.files} files` : ''}\n`
}
