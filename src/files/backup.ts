// Files in a backup. They follow the records, in parts. Resized images are left out, as they can be made again.
import { rootMessage, StartError } from '../core/errors/start-error.js'
import type { FilePart, Supplement } from '../db/backup/backup.js'
import { Upload, Use } from './rows.js'
import type { FileStore } from './stores/file-store.js'
import { discard, spool } from './stores/spool.js'

const PART_BYTES = 2 ** 18

/** Even an empty file has a part. */
async function* partsOf(file: string, bytes: AsyncIterable<Buffer>): AsyncGenerator<FilePart> {
  let [pieces, size] = [new Array<Buffer>(), 0]
  for await (const piece of bytes) {
    if (size >= PART_BYTES) {
      yield { file, bytes: Buffer.concat(pieces).toString('base64') }
      ;[pieces, size] = [[], 0]
    }
    pieces.push(piece)
    size += piece.length
  }
  yield { file, bytes: Buffer.concat(pieces).toString('base64') }
}

/** An upload that is under way has no bytes yet, and no record. `onMissing` hears only of the others. */
export const backUpFiles = (files: FileStore, onMissing: (count: number) => void): Supplement =>
  async function* (rowsOf) {
    let missing = 0
    for await (const rows of rowsOf(Upload.model.table))
      for (const { id } of rows) {
        const bytes = await files.read(id)
        if (bytes) yield* partsOf(id, bytes)
        else
          for await (const [use] of rowsOf(Use.model.table, id)) {
            if (use?.id.startsWith(id)) missing += 1
            break
          }
      }
    if (missing > 0) onMissing(missing)
  }

/** A file that is there is whole, so a restore that was cut off passes over it. */
export async function restoreFiles(files: FileStore, parts: AsyncIterator<FilePart>): Promise<void> {
  let next = await parts.next()
  async function* bytesOf(file: string, isWanted: boolean): AsyncGenerator<Buffer> {
    for (; !next.done && next.value.file === file; next = await parts.next())
      if (isWanted) yield Buffer.from(next.value.bytes, 'base64')
  }
  while (!next.done) {
    const { file } = next.value
    try {
      const isWanted = (await files.sizeOf(file)) === undefined
      const spooled = await spool(files.spool, bytesOf(file, isWanted))
      await (isWanted ? files.put(file, spooled) : Promise.resolve()).finally(() => discard(spooled))
    } catch (cause) {
      if (cause instanceof StartError) throw cause
      throw new Error(`${files.place}: ${rootMessage(cause)}`)
    }
  }
}
