import { writeSync } from 'node:fs'
import { isObject } from '../helpers/objects.js'

const MAX_WAITING_BYTES = 16 * 2 ** 20
const RETRY_MS = 20
const EXIT_PATIENCE_MS = 2000

/** Of all apps in this process. */
export const logLosses = { lines: 0 }

/**
 * Standard output, which never holds the service up. The lines of one turn of the event loop take one system call,
 * and wait in memory while the reader or the disk takes none. It writes from this thread, since pino's worker
 * transports lose the last lines at exit.
 */
export class LogOutput {
  #lines = ''
  readonly #waiting: Buffer[] = []
  #bytes = 0
  #unreported = 0
  #retry: NodeJS.Timeout | undefined
  #hasWarned = false

  /** `lineOfLoss` gives the line that stands in for so many. */
  constructor(private readonly lineOfLoss: (count: number) => string) {
    // Node makes a pipe non-blocking when it sets this stream up.
    process.stdout.on('error', () => undefined)
    process.on('exit', () => this.#drain())
  }

  write(line: string): void {
    if (this.#lines === '') setImmediate(() => this.#flush())
    this.#lines += line
  }

  #queue(text: string): void {
    const bytes = Buffer.from(text)
    this.#waiting.push(bytes)
    this.#bytes += bytes.length
  }

  #flush(): void {
    if (this.#lines !== '') this.#queue(this.#lines)
    this.#lines = ''
    const failure = this.#send()
    if (failure === undefined) return
    // The oldest go, so that the last lines before an exit arrive. The first may have been written in part.
    while (this.#bytes > MAX_WAITING_BYTES && this.#waiting.length > 1)
      this.#lose(this.#waiting.splice(1, 1), failure)
    if (this.#retry) return
    this.#retry = setTimeout(() => {
      this.#retry = undefined
      this.#flush()
    }, RETRY_MS).unref()
  }

  /** Gives the code of the error that has left something waiting. */
  #send(): string | undefined {
    try {
      for (let next = this.#waiting[0]; next; next = this.#waiting[0]) {
        const written = writeSync(1, next)
        this.#bytes -= written
        if (written < next.length) this.#waiting[0] = next.subarray(written)
        else this.#waiting.shift()
        if (written < next.length || this.#unreported === 0) continue
        const report = Buffer.from(this.lineOfLoss(this.#unreported))
        this.#unreported = 0
        this.#bytes += report.length
        this.#waiting.unshift(report)
      }
      return undefined
    } catch (thrown) {
      const code = isObject(thrown) ? String(thrown.code) : 'unknown'
      if (code !== 'EPIPE' && code !== 'EBADF') return code
      this.#lose(this.#waiting.splice(0), code)
      return undefined
    }
  }

  #lose(chunks: Buffer[], code: string): void {
    for (const chunk of chunks) {
      const count = chunk.toString('latin1').split('\n').length - 1
      this.#bytes -= chunk.length
      this.#unreported += count
      logLosses.lines += count
    }
    if (this.#hasWarned) return
    this.#hasWarned = true
    warn(`lines of the log are being lost (${code})`)
  }

  /** At exit it waits, for as long as the reader makes headway. */
  #drain(): void {
    this.#flush()
    for (let idle = 0; this.#bytes > 0 && idle < EXIT_PATIENCE_MS;) {
      const left = this.#bytes
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1)
      if (this.#send() !== 'EAGAIN') break
      idle = this.#bytes < left ? 0 : idle + 1
    }
    this.#hasWarned = true
    this.#lose(this.#waiting.splice(0), '')
    if (logLosses.lines > 0) warn(`${logLosses.lines} lines of the log were lost`)
  }
}

function warn(text: string): void {
  try {
    // As above, this makes it non-blocking.
    writeSync(process.stderr.fd, `duet: ${text}\n`)
  } catch {
    // It may well lead to the same place.
  }
}
