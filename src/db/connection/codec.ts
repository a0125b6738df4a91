import { CborCodec } from 'surrealdb'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { isList } from '../../core/helpers/objects.js'
import { MAX_REQUEST_BYTES } from './call-size.js'
import { CborWriter, RECORD_ID_TAG } from './cbor-writer.js'

const SHORT_TEXT = 0x60
const INDEFINITE = 31

/**
 * The SDK's codec, but for plain values. The SDK drops a byte-order mark at the start of any string and moves
 * dates before 1970 by a second. This is also faster, and gives a row's `id` as its inner id.
 */
export class RowCodec extends CborCodec {
  /** Called with each message before the engine sees it. */
  onMessage?: (message: unknown) => void

  #bytes: Buffer = Buffer.alloc(0)
  #at = 0
  readonly #names = new Map<number, string>()

  constructor(private readonly keepsRecordIds = false) {
    super({ useNativeDates: true })
  }

  pack(data: unknown): Uint8Array {
    const writer = new CborWriter((value) => super.encode(value))
    writer.write(data)
    return writer.bytes
  }

  override encode(data: unknown): Uint8Array {
    const bytes = this.pack(data)
    if (bytes.length > MAX_REQUEST_BYTES)
      throw new Fault(errors.payloadTooLarge({ why: 'one call to the database would pass 64 MiB' }))
    return bytes
  }

  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- the SDK's signature
  override decode<T>(data: Uint8Array): T {
    this.#bytes = Buffer.from(data.buffer, data.byteOffset, data.byteLength)
    this.#at = 0
    const message = this.#value()
    this.onMessage?.(message)
    // The SDK lets its caller pick the type.
    return message as T
  }

  #skip(length: number): number {
    const start = this.#at
    this.#at += length
    if (this.#at > this.#bytes.length) throw new RangeError('The CBOR message is cut short')
    return start
  }

  #argument(info: number): number {
    if (info < 24) return info
    if (info < 27) return this.#bytes.readUIntBE(this.#skip(1 << (info - 24)), 1 << (info - 24))
    if (info === INDEFINITE) throw new RangeError('CBOR of indefinite length is not supported')
    return Number(this.#bytes.readBigUInt64BE(this.#skip(8)))
  }

  #value(key?: string): unknown {
    const head = this.#bytes[this.#skip(1)] ?? 0
    const major = head >> 5
    if (major === 7) return this.#simple(head & 31)
    const size = this.#argument(head & 31)
    switch (major) {
      case 0:
        return size
      case 1:
        return -1 - size
      case 2:
        return new Uint8Array(this.#bytes.subarray(this.#skip(size), this.#at)).buffer
      case 3:
        return this.#bytes.toString('utf8', this.#skip(size), this.#at)
      case 4: {
        const list: unknown[] = []
        while (list.length < size) list.push(this.#value())
        return list
      }
      case 5: {
        const object: Record<string, unknown> = {}
        for (let index = 0; index < size; index += 1) {
          const name = this.#name()
          const value = this.#value(name)
          if (name !== '__proto__') object[name] = value
        }
        return object
      }
      default:
        return this.#tagged(size, this.#value(), key)
    }
  }

  /** Rows repeat the same few names, and finding one again is cheaper than making a new string of it. */
  #name(): string {
    const bytes = this.#bytes
    const start = this.#at + 1
    const length = (bytes[this.#at] ?? 0) - SHORT_TEXT
    if (length < 1 || length > 23) return String(this.#value())
    const slot = length * 128 + (bytes[start] ?? 0)
    const known = this.#names.get(slot) ?? ''
    let matched = 0
    while (matched < length && known.charCodeAt(matched) === bytes[start + matched]) matched += 1
    if (matched === length) {
      this.#skip(1 + length)
      return known
    }
    const name = String(this.#value())
    // Only in ASCII is each character one byte.
    if (name.length === length) this.#names.set(slot, name)
    return name
  }

  #tagged(tag: number, content: unknown, key?: string): unknown {
    if (tag === RECORD_ID_TAG && key === 'id' && isList(content) && !this.keepsRecordIds) return content[1]
    const revive = this.tagged[tag]
    if (!revive) throw new RangeError(`Unknown CBOR tag ${tag}`)
    return revive(content)
  }

  #simple(info: number): unknown {
    if (info === 20 || info === 21) return info === 21
    if (info === 22) return null
    if (info === 23) return undefined
    if (info === 26) return this.#bytes.readFloatBE(this.#skip(4))
    if (info === 27) return this.#bytes.readDoubleBE(this.#skip(8))
    // A half-precision float: rare, and Buffer cannot read one.
    return super.decode(this.#bytes.subarray(this.#skip(2) - 1, this.#at))
  }
}
