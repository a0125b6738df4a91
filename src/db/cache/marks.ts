// A write past Duet's write path leaves a mark, which tells the caches of a server's instances to start afresh. Each is
// a row of its own, as writers who shared one would conflict. An instance removes the marks, and counts that it has.
import { MICROS } from '../changes/strays.js'
import { STREAM_LIFE_MS } from '../changes/streams.js'

export const MARK_TABLE = '_mark'

/** Its `until` is renewed by the instances that have a cache. Without any, nothing is marked. */
const SWEEPS = '_duet:sweeps'

/** A scan walks over deleted rows too, so it goes back no further. A mark that commits later than this waits for a sweep. */
const LOOK_BACK_MS = 60_000
const MARKS_A_SWEEP = 2000

export const ADD_MARK = `${SWEEPS}.until > time::now() AND (CREATE type::record('${MARK_TABLE}', [${MICROS}, rand::id()]) RETURN NONE)`

/** After a bulk write, the deleted marks would make each look slower than the read that it spares. */
export const SWEEP = `BEGIN;
  LET $marks = (SELECT VALUE id FROM ${MARK_TABLE} LIMIT ${MARKS_A_SWEEP});
  DELETE $marks;
  UPSERT ${SWEEPS} SET count += IF $marks OR !(until > time::now()) { 1 } ELSE { 0 },
    crowdedUntil = IF $marks.len() = ${MARKS_A_SWEEP} { time::now() + ${LOOK_BACK_MS}ms } ELSE { crowdedUntil },
    until = time::now() + ${STREAM_LIFE_MS}ms RETURN NONE;
  COMMIT`

/** Gives the number of sweeps, or nothing while marks cannot be relied on or looked for. */
export const READ_SWEEPS = `SELECT VALUE count FROM ${SWEEPS} WHERE until > time::now() AND !(crowdedUntil > time::now())`

/** `since` is the server's time of the last look, in microseconds. */
export const findMark = (since: number): string =>
  `SELECT id FROM type::record('${MARK_TABLE}', [${since - LOOK_BACK_MS * 1000}]>..) LIMIT 1`
