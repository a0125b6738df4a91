import { join } from 'node:path'
import type { Readable } from 'node:stream'
import { isBucketUrl } from '../../core/settings/formats.js'
import type { Settings } from '../../core/settings/settings.js'
import { folderStore } from './folder.js'
import { SPOOL, type Spooled } from './spool.js'

/** Both ends count. */
export interface Range {
  start: number
  end: number
}

/** Where the bytes are. A key is made of ids and digits, and what it holds never changes. */
export interface FileStore {
  /** For messages. It holds no secret. */
  place: string
  /** The folder in which bytes gather until they are whole. */
  spool: string
  /** Whole or not at all, and durable once it resolves. It may take the spooled file away. */
  put(key: string, spooled: Spooled): Promise<void>
  sizeOf(key: string): Promise<number | undefined>
  read(key: string, range?: Range): Promise<Readable | undefined>
  remove(key: string): Promise<void>
  /** Throws a `StartError` if the settings are wrong. */
  check?(): Promise<void>
  close?(): void
}

export async function openFileStore(settings: Settings): Promise<FileStore> {
  const { filesUrl, dataDir } = settings
  if (!isBucketUrl(filesUrl)) return folderStore(filesUrl ?? join(dataDir, 'files'))
  const { bucketStore } = await import('./bucket.js')
  return bucketStore(settings, join(dataDir, SPOOL))
}
