// Bytes are written to a local file first. Only then are their size, their hash and their type known.
import { createHash, randomUUID } from 'node:crypto'
import { createWriteStream } from 'node:fs'
import { mkdir, readdir, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { isObject } from '../../core/helpers/objects.js'
import { unlessGone } from '../../db/disk/store-files.js'

/** Whatever is in a folder of this name may be removed. */
export const SPOOL = '.duet-incoming'

export const FOLDER_MODE = 0o770

export interface Spooled {
  path: string
  size: number
  sha256: string
}

const isFull = (thrown: unknown): boolean =>
  isObject(thrown) && ['ENOSPC', 'EDQUOT'].includes(String(thrown.code))

export const discard = ({ path }: Pick<Spooled, 'path'>): Promise<void> => rm(path, { force: true })

/** If it fails, it leaves nothing. */
export async function spool(folder: string, bytes: AsyncIterable<Buffer> | Buffer[]): Promise<Spooled> {
  const [path, hash] = [join(folder, randomUUID()), createHash('sha256')]
  let size = 0
  async function* counted(): AsyncGenerator<Buffer> {
    for await (const piece of bytes) {
      size += piece.length
      hash.update(piece)
      yield piece
    }
  }
  try {
    await mkdir(folder, { recursive: true, mode: FOLDER_MODE })
    const file = createWriteStream(path, { flags: 'wx', mode: 0o660, highWaterMark: 2 ** 20 })
    const closed = new Promise<void>((resolve) => file.once('close', resolve))
    // A failure may come before the file is open, and it must not appear after its removal.
    await pipeline(counted(), file).finally(() => closed)
  } catch (cause) {
    await discard({ path }).catch(() => undefined)
    throw isFull(cause) ? new Fault(errors.storeFull({ why: `no room in ${folder}`, cause })) : cause
  }
  return { path, size, sha256: hash.digest('hex') }
}

/** Removes what a process has left that was killed. Tells whether anything newer is there. */
export async function clearSpool(folder: string, writtenBefore: number): Promise<boolean> {
  let hasNewer = false
  for (const name of (await readdir(folder).catch(unlessGone)) ?? []) {
    const path = join(folder, name)
    const found = await stat(path).catch(unlessGone)
    if (found && found.mtimeMs >= writtenBefore) hasNewer = true
    else await discard({ path })
  }
  return hasNewer
}
