// A write past Duet's write path leaves a mark, which tells the caches of a server's instances to start afresh. Each is
// a row of its own, as writers who shared one would conflict. An instance removes the marks, and counts that it has.
import { z } from 'zod'
import { MICROS } from '../changes/strays.js'
import { STREAM_LIFE_MS } from '../changes/streams.js'
import { type Call, run } from '../connection/statements.js'

export const MARK_TABLE = '_mark'

/** Its `until` is renewed by the instances that have a cache. Without any, nothing is marked. */
const SWEEPS = '_duet:sweeps'

/** A scan walks over deleted rows too, so it goes back no further. A mark that commits later than this waits for a sweep. */
const LOOK_BACK_MS = 60_000
/** After a write of this many, the deleted marks would make each look slower than the read that it spares. */
const CROWD = 2000
/** A busy server takes milliseconds to delete each, and a call has a deadline. */
const MARKS_A_SWEEP = 200

export const ADD_MARK = `${SWEEPS}.until > time::now() AND (CREATE type::record('${MARK_TABLE}', [${MICROS}, rand::id()]) RETURN NONE)`

const marksFrom = (micros: number): string => `type::record('${MARK_TABLE}', [${micros}]>..)`

/** Removes the oldest marks from this time on. If more are waiting, it gives the time to go on from. */
export async function sweep(call: Call, from: number): Promise<number | undefined> {
  const text = `{
    LET $marks = (SELECT VALUE id FROM ${marksFrom(from)} LIMIT ${CROWD});
    DELETE array::slice($marks, 0, ${MARKS_A_SWEEP});
    UPSERT ${SWEEPS} SET count += IF $marks OR !(until > time::now()) { 1 } ELSE { 0 },
      crowdedUntil = IF $marks.len() = ${CROWD} { time::now() + ${LOOK_BACK_MS}ms } ELSE { crowdedUntil },
      until = time::now() + ${STREAM_LIFE_MS}ms RETURN NONE;
    IF $marks.len() > ${MARKS_A_SWEEP} { record::id($marks[${MARKS_A_SWEEP}])[0] }
  }`
  return z
    .number()
    .optional()
    .parse(await run(call, text))
}

/** Gives the number of sweeps, or nothing while marks cannot be relied on or looked for. */
export const READ_SWEEPS = `SELECT VALUE count FROM ${SWEEPS} WHERE until > time::now() AND !(crowdedUntil > time::now())`

/** `since` is the server's time of the last look, in microseconds. */
export const findMark = (since: number): string =>
  `SELECT id FROM ${marksFrom(since - LOOK_BACK_MS * 1000)} LIMIT 1`
