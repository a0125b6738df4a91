// A commit adds its changes to the feed under [stream, sequence]. A stream has one commit under way at a time, so its
// rows become visible in their order, and no two writers meet on a key. docs/architecture.md has the whole design.
import { randomUUID } from 'node:crypto'
import { RecordId } from 'surrealdb'
import { inCalls, weigh } from '../connection/call-size.js'
import { RowCodec } from '../connection/codec.js'
import { Slots } from '../connection/slots.js'
import { isConflict, StatementError } from '../connection/statements.js'
import type { Change } from '../store/store.js'
import type { Part } from './feed.js'
import { type Notice, noticeOf } from './notices.js'
import { MICROS } from './strays.js'

export const FEED_TABLE = '_feed'
export const STREAM_TABLE = '_stream'
export const STRAY_STREAM = 'stray'

/** A stream that has been idle this long is removed. Writers and readers rely on it for less than half as long. */
export const STREAM_LIFE_MS = 600_000

const STREAMS = 8
const STREAM_WAIT_MS = 30_000
const ROW_WEIGHT = 2 ** 19
// A call takes 64 MiB, and the record itself is in it too.
const LARGEST_NOTICE = 24 * 2 ** 20

interface Stream {
  name: string
  length: number
  usedAt: number
}

const codec = new RowCodec()

/** As bytes, which the server need not parse. */
function pack(notices: Notice[]): Uint8Array | undefined {
  const bytes = codec.pack(notices)
  return bytes.length > LARGEST_NOTICE ? undefined : bytes
}

export const unpack = (bytes: ArrayBuffer): Notice[] => codec.decode(new Uint8Array(bytes))

/** The streams of one connection. There are several, so that transactions can commit side by side. */
export class Streams {
  /** Those in which every commit has ended as this process knows, or is still under way. */
  readonly names = new Set<string>()
  readonly #idle: Stream[] = []
  readonly #slots = new Slots(STREAMS, STREAM_WAIT_MS)

  async append(changes: readonly Change[], commit: (parts: Part[]) => Promise<unknown>): Promise<unknown> {
    const heard = changes.filter(({ entity }) => !entity.model.isUnheard)
    const rows = [...inCalls(heard.map(noticeOf), Infinity, weigh, ROW_WEIGHT)]
    if (rows.length === 0) return commit([])
    await this.#slots.take()
    const last = this.#idle.pop()
    const stream =
      last && Date.now() - last.usedAt < STREAM_LIFE_MS / 3
        ? last
        : { name: randomUUID(), length: 0, usedAt: Date.now() }
    if (last) this.names.delete(last.name)
    this.names.add(stream.name)
    const parts = rows.map((notices, place): Part => (script) => {
      const sequence = stream.length + place + 1
      if (sequence === 1)
        script.add(
          `CREATE ${script.bind(new RecordId(STREAM_TABLE, stream.name))} SET pruned = 0 RETURN NONE`,
        )
      const row = {
        tables: [...new Set(notices.map(({ table }) => table))],
        notices: pack(notices),
        more: place < rows.length - 1,
      }
      script.add(
        `CREATE ${script.bind(new RecordId(FEED_TABLE, [stream.name, sequence]))} CONTENT ${script.bind(row)} + { at: ${MICROS} } RETURN NONE`,
      )
    })
    try {
      const answer = await commit(parts)
      this.#idle.push({ name: stream.name, length: stream.length + rows.length, usedAt: Date.now() })
      return answer
    } catch (thrown) {
      // After any other failure the commit may yet take effect, so its stream ends here.
      if (thrown instanceof StatementError || isConflict(thrown)) this.#idle.push(stream)
      else this.names.delete(stream.name)
      throw thrown
    } finally {
      this.#slots.release()
    }
  }
}
