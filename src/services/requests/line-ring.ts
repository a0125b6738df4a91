export const CHUNK_BYTES = 256 * 1024

interface Chunk {
  bytes: Buffer
  used: number
}

const NEWLINE = 10

/** The latest lines that fit in a fixed size. It has no index, which would take as much room again. */
export class LineRing {
  /** Newest first. */
  readonly #chunks: Chunk[] = []

  constructor(private readonly maxBytes: number) {}

  /** The line has no line break, and is shorter than a chunk. */
  add(line: string): void {
    const length = Buffer.byteLength(line) + 1
    let [chunk] = this.#chunks
    if (!chunk || chunk.used + length > CHUNK_BYTES) {
      const oldest = (this.#chunks.length + 1) * CHUNK_BYTES > this.maxBytes ? this.#chunks.pop() : undefined
      chunk = { bytes: oldest?.bytes ?? Buffer.allocUnsafeSlow(CHUNK_BYTES), used: 0 }
      this.#chunks.unshift(chunk)
    }
    chunk.bytes[chunk.used] = NEWLINE
    chunk.bytes.write(line, chunk.used + 1)
    chunk.used += length
  }

  /** Newest first. */
  *startingWith(start: string): Generator<string, undefined> {
    for (const { bytes, used } of this.#chunks) {
      const held = bytes.subarray(0, used)
      for (let at = held.lastIndexOf(`\n${start}`); at >= 0;) {
        const end = held.indexOf(NEWLINE, at + 1)
        yield held.toString('utf8', at + 1, end < 0 ? used : end)
        at = at === 0 ? -1 : held.lastIndexOf(`\n${start}`, at - 1)
      }
    }
  }
}
