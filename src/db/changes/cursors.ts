// Where a reader stands in each stream of the feed.
import { RecordId } from 'surrealdb'
import { z } from 'zod'
import { weigh } from '../connection/call-size.js'
import { type Call, isConflict, run } from '../connection/statements.js'
import { type Heard, heardIn, inVersionOrder, type Notice } from './notices.js'
import { noticesOfStray, STRAY_TABLE, TAKE_STRAYS } from './strays.js'
import { FEED_TABLE, STRAY_STREAM, STREAM_LIFE_MS, STREAM_TABLE, unpack } from './streams.js'

const ANSWER_BYTES = 2 ** 22
const ROWS = { least: 2, usual: 64, most: 500 }

const rowSchema = z.object({
  id: z.tuple([z.string(), z.int()]),
  /** The server's time, in microseconds. */
  at: z.number(),
  /** The next row is of the same commit. */
  more: z.boolean().optional(),
  /** Only if the reader has asked for one of its tables. Without either, the record was too large. */
  wanted: z
    .object({ notices: z.instanceof(ArrayBuffer).optional(), stray: z.unknown().optional() })
    .optional(),
})

const answerSchema = z.object({
  streams: z.array(z.object({ name: z.string(), pruned: z.int(), rows: z.array(rowSchema) })),
  oldestStray: z.number().optional(),
  extra: z.unknown(),
})

const range = (from: string, to: string): string =>
  `type::record('${FEED_TABLE}', [$name, ${from}]>..=[$name, ${to}])`

/** One statement, and so one snapshot. */
const reading = (limit: number, extra: string): string => `RETURN {
  streams: (SELECT * FROM ${STREAM_TABLE}).map(|$stream| [record::id($stream.id)].map(|$name| { name: $name, pruned: $stream.pruned,
    rows: (SELECT id, at, more, (IF tables ANYINSIDE $tables { { notices: notices, stray: stray } }) AS wanted
      FROM ${range('math::max([$cursors[$name] ?? 0, $stream.pruned])', String(Number.MAX_SAFE_INTEGER))} LIMIT ${limit}) })[0]),
  oldestStray: (SELECT VALUE record::id(id)[0] FROM ${STRAY_TABLE} LIMIT 1)[0],
  extra: (${extra}) }`

/** Any reader does this. Two that try at once meet on the stream's length, and one of them loses. */
const MOVE_STRAYS = `BEGIN;
  LET $strays = (${TAKE_STRAYS});
  LET $last = (UPSERT ONLY ${STREAM_TABLE}:${STRAY_STREAM} SET length += $strays.len(), pruned += 0).length - $strays.len();
  INSERT INTO ${FEED_TABLE} $strays.map(|$stray, $place| { id: ['${STRAY_STREAM}', $last + $place + 1], at: record::id($stray.id)[0], tables: [$stray.source], stray: $stray }) RETURN NONE;
  COMMIT`

const PRUNE = `BEGIN;
  FOR $mark IN $marks {
    LET $name = $mark.name;
    LET $pruned = $mark.stream.pruned;
    IF $pruned != NONE AND $pruned < $mark.cursor {
      DELETE ${range('$pruned', '$mark.cursor')};
      UPDATE $mark.stream SET pruned = $mark.cursor, prunedAt = time::now()
    } ELSE IF $mark.isIdle {
      DELETE $mark.stream WHERE pruned = $mark.cursor AND prunedAt < time::now() - ${STREAM_LIFE_MS}ms
    }
  };
  COMMIT`

export interface Step {
  heard: Heard[]
  hasGap: boolean
  /** It holds all that had committed when it began. */
  isWhole: boolean
  extra: unknown
}

export class Cursors {
  #cursors = new Map<string, number>()
  /** The first rows of a large commit, by stream. */
  readonly #begun = new Map<string, Notice[][]>()
  #readAt = Date.now()
  #limit = ROWS.usual

  get places(): ReadonlyMap<string, number> {
    return this.#cursors
  }

  /** The next changes of these tables. `extra` is an expression to read in the same call. */
  async advance(call: Call, tables: string[], extra: string): Promise<Step> {
    const [limit, began] = [this.#limit, Date.now()]
    const answer = answerSchema.parse(
      await run(call, reading(limit, extra), { tables, cursors: Object.fromEntries(this.#cursors) }),
    )
    const { streams, oldestStray = Infinity } = answer
    // What is yet to be read may hold an earlier version of any record that was written after this.
    const cut = streams
      .filter(({ rows }) => rows.length === limit)
      .map(({ rows }) => Math.max(...rows.map(({ at }) => at)))
    const horizon = Math.min(oldestStray - 1, ...cut)
    if (answer.oldestStray !== undefined)
      await run(call, MOVE_STRAYS).catch((thrown: unknown) => {
        if (!isConflict(thrown)) throw thrown
      })

    let hasGap = Date.now() - this.#readAt > STREAM_LIFE_MS / 2
    let largest = 0
    const commits: { at: number; notices: Notice[] }[] = []
    const cursors = new Map<string, number>()
    for (const { name, pruned, rows } of streams) {
      hasGap ||= pruned > (this.#cursors.get(name) ?? 0)
      cursors.set(name, Math.max(pruned, this.#cursors.get(name) ?? 0))
      for (const { id, at, more, wanted } of rows) {
        if (at > horizon) break
        const { notices, stray } = wanted ?? {}
        const parts = [
          ...(this.#begun.get(name) ?? []),
          notices ? unpack(notices) : stray ? noticesOfStray(stray) : [],
        ]
        this.#begun.delete(name)
        if (more) this.#begun.set(name, parts)
        else commits.push({ at, notices: parts.flat() })
        hasGap ||= wanted !== undefined && !notices && !stray
        largest = Math.max(largest, notices?.byteLength ?? weigh(stray))
        cursors.set(name, id[1])
      }
    }
    this.#cursors = cursors
    this.#readAt = began
    this.#limit = Math.max(
      ROWS.least,
      Math.min(cut.length > 0 ? ROWS.most : ROWS.usual, Math.floor(ANSWER_BYTES / largest)),
    )
    const heard = commits.sort((left, right) => left.at - right.at).flatMap(({ notices }) => heardIn(notices))
    return {
      heard: inVersionOrder(heard),
      hasGap,
      isWhole: horizon === Infinity,
      extra: answer.extra,
    }
  }

  /** Gives the function that removes all that has been read by now. */
  mark(): (call: Call) => Promise<unknown> {
    const then = this.#cursors
    return (call) => {
      const marks = Array.from(then, ([name, cursor]) => ({
        name,
        cursor,
        stream: new RecordId(STREAM_TABLE, name),
        isIdle: name !== STRAY_STREAM && this.#cursors.get(name) === cursor,
      }))
      return call(PRUNE, { marks })
    }
  }
}
