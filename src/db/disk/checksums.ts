import { closeSync, constants, openSync, readdirSync, writeSync } from 'node:fs'
import { readdir, rename, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  extended,
  FILES_NOTE,
  type FilesNote,
  isData,
  isLog,
  isManifest,
  LOG_NOTE,
  newest,
  type Sum,
  sumOf,
  unlessGone,
} from './store-files.js'

const NOTE_INTERVAL_MS = 2000
const SETTLE_MS = 100
const LOG_NOTE_LENGTH = 100

/** Keeps the notes that `verifyStore` reads. One that cannot be written stays as it was, which is still true. */
export class Checksums {
  #log: Sum | undefined
  #logNote: number | undefined
  #files: FilesNote | undefined
  #noting: Promise<void> = Promise.resolve()
  readonly #timer = setInterval(() => void this.#noteAll(), NOTE_INTERVAL_MS).unref()

  constructor(
    private readonly folder: string,
    private known: Sum[],
  ) {
    void this.#noteAll()
  }

  /** Call it after a commit, and before that is acknowledged. */
  noteLog(): void {
    // A log that has not grown may have been followed by another.
    if (this.#log && this.#extendLog(this.#log)) return
    const name = this.#try(() => newest(readdirSync(this.folder).filter(isLog)))
    if (name !== undefined && name !== this.#log?.name) this.#extendLog({ name, size: 0, crc: 0 })
  }

  #extendLog(from: Sum): boolean {
    const log = this.#try(() => extended(this.folder, from))
    if (!log || (from === this.#log && log.size === from.size)) return false
    this.#log = log
    this.#try(() => {
      this.#logNote ??= openSync(join(this.folder, LOG_NOTE), constants.O_WRONLY | constants.O_CREAT)
      return writeSync(this.#logNote, JSON.stringify(log).padEnd(LOG_NOTE_LENGTH), 0)
    })
    return true
  }

  #try<T>(work: () => T): T | undefined {
    try {
      return work()
    } catch {
      return undefined
    }
  }

  #noteAll(): Promise<void> {
    this.noteLog()
    return (this.#noting = this.#noting.then(() => this.#noteFiles()).catch(() => undefined))
  }

  async #noteFiles(): Promise<void> {
    const { folder } = this
    const name = newest((await readdir(folder)).filter(isManifest)) ?? ''
    const { size, mtimeMs } = await stat(join(folder, name))
    const last = this.#files
    const names = (await readdir(folder)).filter(isData)
    const isSame = last?.isSettled && last.manifest.name === name && last.manifest.size === size
    // A replaced file stays for as long as a read uses it.
    if (isSame && last.data.every((sum) => names.includes(sum.name))) return
    const isSettled = Date.now() - mtimeMs > SETTLE_MS
    const data: Sum[] = []
    for (const file of names) {
      const found = await stat(join(folder, file)).catch(unlessGone)
      // A later one is still being written, or may yet be given up.
      if (!found || found.mtimeMs > mtimeMs) continue
      const sum =
        this.known.find((each) => each.name === file && each.size === found.size) ??
        (await sumOf(folder, file, found.size).catch(unlessGone))
      if (sum) data.push({ changedAt: found.ctimeMs, ...sum })
    }
    const files = { manifest: await sumOf(folder, name, size), data, isSettled }
    await writeFile(join(folder, `${FILES_NOTE}.new`), JSON.stringify(files))
    await rename(join(folder, `${FILES_NOTE}.new`), join(folder, FILES_NOTE))
    this.#files = files
    this.known = data
  }

  async close(): Promise<void> {
    clearInterval(this.#timer)
    await this.#noteAll()
    // RocksDB itself notices a missing file of the other kind.
    if (!this.#files?.isSettled && this.known.some(({ name }) => name.endsWith('.blob')))
      await sleep(SETTLE_MS + 10).then(() => this.#noteAll())
    if (this.#logNote !== undefined) closeSync(this.#logNote)
    this.#logNote = undefined
  }
}
