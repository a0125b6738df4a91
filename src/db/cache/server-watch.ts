import { RecordId } from 'surrealdb'
import { z } from 'zod'
import type { Notice } from '../changes/notices.js'
import type { ServerFeed } from '../changes/server-feed.js'
import { MICROS } from '../changes/strays.js'
import { FEED_TABLE, STRAY_STREAM, STREAM_LIFE_MS, STREAM_TABLE, unpack } from '../changes/streams.js'
import { type Call, run } from '../connection/statements.js'
import { Batcher } from '../store/batcher.js'
import { findMark, READ_SWEEPS, sweep } from './marks.js'
import { readDefinitions } from './own-definitions.js'

const FIRST_COMMITS = 2
// Catching up on more than this would take longer than reading anew.
const COMMITS_A_STREAM = 32
const LARGEST_COMMIT_BYTES = 2 ** 16

const DEFINITIONS_MS = 1000
const SWEEP_MS = 5000

const answerSchema = z.object({
  now: z.number(),
  sweeps: z.array(z.number()),
  marks: z.array(z.unknown()).optional(),
  definitions: z.unknown().optional(),
  streams: z.array(z.object({ id: z.string(), pruned: z.int() })),
  rows: z.array(
    z.object({
      id: z.tuple([z.string(), z.int()]),
      tables: z.array(z.string()),
      notices: z.instanceof(ArrayBuffer).optional(),
    }),
  ),
})

type Answer = z.output<typeof answerSchema>

const READ_ROWS = `SELECT id, tables, (IF notices AND bytes::len(notices) < ${LARGEST_COMMIT_BYTES} { notices }) AS notices FROM $ids`

const rowsOf = ({ rows }: Answer, stream: string): Answer['rows'] => rows.filter(({ id }) => id[0] === stream)

/** What has committed since the last look: these changes, and any to these tables. Or anything at all. */
export type News = { notices: Notice[]; tables: string[] } | 'anything'

/** Finds out what others have written to a server. docs/architecture.md says why that is all of it. */
export class ServerWatch {
  onNews: (news: News) => void = () => undefined
  /** When a look last found marks waiting. While such writes go on, little that is kept would be used. */
  metMarksAt = -Infinity
  /** When one last found that there have been any. */
  metSweepAt = -Infinity
  readonly #looks = new Batcher<void, void>(
    async (jobs) => {
      this.onNews(await this.#look().catch(() => 'anything' as const))
      for (const { resolve } of jobs) resolve()
    },
    { enough: 16, size: Infinity, inFlight: 1 },
  )
  #cursors = new Map<string, number>()
  #last = { now: 0, sweeps: -1, at: -Infinity, isResting: false }
  #definitions = { text: '', at: -Infinity }
  #sweeping: Promise<void> | undefined

  constructor(
    private readonly call: Call,
    private readonly feed: ServerFeed,
    private readonly tables: () => string[],
    private readonly closing: AbortSignal,
  ) {}

  /** Resolves once `onNews` has heard of all that had committed when this was called. */
  readonly catchUp = (): Promise<void> => this.#looks.add()

  async start(): Promise<void> {
    const keepUp = (): Promise<void> => this.#sweep().then(this.catchUp)
    const timer = setInterval(() => void keepUp().catch(() => undefined), SWEEP_MS).unref()
    this.closing.addEventListener('abort', () => clearInterval(timer))
    await keepUp()
  }

  /** It resolves after one step, and goes on by itself. One that fails has met another instance's, or is made up for by the next. */
  #sweep(from = 0): Promise<void> {
    return (this.#sweeping ??= sweep(this.call, from)
      .catch(() => undefined)
      .then((next) => {
        this.#sweeping = undefined
        if (next !== undefined && !this.closing.aborted) void this.#sweep(next)
      }))
  }

  /**
   * One statement, and so one snapshot. It asks for this many of each stream's next rows by their ids, which costs the
   * server a fraction of what a range does.
   */
  async #read(counts: [stream: string, count: number][], withDefinitions: boolean): Promise<Answer> {
    const own = new Set([STRAY_STREAM, ...this.feed.ownStreams])
    const ids = counts.flatMap(([name, length]) =>
      Array.from(
        { length },
        (_, n) => new RecordId(FEED_TABLE, [name, (this.#cursors.get(name) ?? 0) + n + 1]),
      ),
    )
    const parts = [
      `now: ${MICROS}, sweeps: (${READ_SWEEPS}), streams: (SELECT * FROM ${STREAM_TABLE})`,
      `rows: (${ids.length > 0 ? READ_ROWS : '[]'})`,
      ...(this.#last.isResting ? [] : [`marks: (${findMark(this.#last.now)})`]),
      ...(withDefinitions ? [`definitions: ${readDefinitions(this.tables())}`] : []),
    ]
    const answer = answerSchema.parse(await run(this.call, `RETURN { ${parts.join()} }`, { ids }))
    return { ...answer, streams: answer.streams.filter(({ id }) => !own.has(id)) }
  }

  /** A second statement is needed only if a stream is new, or may have more than the first has asked for. */
  async #readAll(withDefinitions: boolean): Promise<Answer> {
    const first = await this.#read(
      Array.from(this.#cursors.keys(), (name) => [name, FIRST_COMMITS]),
      withDefinitions,
    )
    const hasMore = ({ id }: { id: string }): boolean =>
      !this.#cursors.has(id) || rowsOf(first, id).length === FIRST_COMMITS
    if (!first.streams.some(hasMore)) return first
    return this.#read(
      first.streams.map((stream) => [stream.id, hasMore(stream) ? COMMITS_A_STREAM : FIRST_COMMITS]),
      withDefinitions,
    )
  }

  async #look(): Promise<News> {
    const at = performance.now()
    const asksDefinitions = at - this.#definitions.at > DEFINITIONS_MS
    const answer = await this.#readAll(asksDefinitions)
    const { now, marks, definitions, streams, rows } = answer
    const sweeps = marks?.length === 0 ? answer.sweeps[0] : undefined
    const text = asksDefinitions ? JSON.stringify(definitions) : this.#definitions.text
    const isWhole =
      sweeps === this.#last.sweeps &&
      text === this.#definitions.text &&
      at - this.#last.at < STREAM_LIFE_MS / 2 &&
      streams.every(
        ({ id, pruned }) =>
          rowsOf(answer, id).length < COMMITS_A_STREAM && pruned <= (this.#cursors.get(id) ?? 0),
      )
    if (this.#last.now > 0 && sweeps !== this.#last.sweeps) this.metSweepAt = at
    this.#last = { now, sweeps: sweeps ?? -1, at, isResting: answer.sweeps.length === 0 }
    if (asksDefinitions) this.#definitions = { text, at }
    if (sweeps === undefined) this.metMarksAt = at
    if (marks?.length) void this.#sweep()
    // Once all is forgotten, it can go on from any place that the feed has reached.
    const skipped = isWhole ? undefined : this.feed.cursors
    const reached = (name: string): number =>
      rowsOf(answer, name).at(-1)?.id[1] ?? this.#cursors.get(name) ?? 0
    this.#cursors = new Map(
      streams.map(({ id, pruned }) => [id, Math.max(pruned, reached(id), skipped?.get(id) ?? 0)]),
    )
    if (!isWhole) return 'anything'
    return {
      notices: rows.flatMap(({ notices }) => (notices ? unpack(notices) : [])),
      tables: rows.flatMap(({ notices, tables }) => (notices ? [] : tables)),
    }
  }
}
