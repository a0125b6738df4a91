import { mkdir, open, rename, rm, stat } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { unlessGone } from '../../db/disk/store-files.js'
import type { FileStore } from './file-store.js'
import { FOLDER_MODE, SPOOL } from './spool.js'

const PIECE_BYTES = 2 ** 18

async function flush(path: string): Promise<void> {
  const handle = await open(path, 'r')
  await handle.sync().finally(() => handle.close())
}

export function folderStore(given: string): FileStore {
  const root = given.startsWith('file:') ? fileURLToPath(given) : resolve(given)
  // By two random digits of the id, so that no folder gets too long.
  const pathOf = (key: string): string => join(root, key.slice(26, 28), key)
  const flushed = new Set<string>()
  return {
    place: root,
    spool: join(root, SPOOL),
    async put(key, { path }) {
      const folder = dirname(pathOf(key))
      await Promise.all([flush(path), mkdir(folder, { recursive: true, mode: FOLDER_MODE })])
      await rename(path, pathOf(key))
      // A name is durable only once its folder is, and so on upward.
      await Promise.all((flushed.has(folder) ? [folder] : [folder, root, dirname(root)]).map(flush))
      flushed.add(folder)
    },
    sizeOf: async (key) => (await stat(pathOf(key)).catch(unlessGone))?.size,
    read: async (key, range) =>
      (await open(pathOf(key)).catch(unlessGone))?.createReadStream({
        ...range,
        highWaterMark: Math.min(range ? range.end - range.start + 1 : Infinity, PIECE_BYTES),
      }),
    remove: (key) => rm(pathOf(key), { force: true }),
  }
}
