import { LAST_ID } from '../store/reads.js'
import type { Candidate, Source } from './sources.js'

/** Gives candidates in the order of their ids. */
export type Lane = (after: string, limit: number) => Promise<Candidate[]>

const MIN_LANE_STEP = 4
/** More would fill the queue that all requests share. */
const LANES_AT_ONCE = 250

export function fixedLane(ids: string[]): Lane {
  const sorted = [...new Set(ids)].sort()
  return (after, limit) =>
    Promise.resolve(
      sorted
        .filter((id) => id > after)
        .slice(0, limit)
        .map((id) => ({ id })),
    )
}

/** Reads the lanes as one. A candidate is given once no lane can still bring an earlier one. */
export function mergeLanes(lanes: Lane[], after: string): Source['read'] {
  const states = lanes.map((lane) => ({ lane, after, isDone: false, waiting: new Array<Candidate>() }))
  return async (step) => {
    const open = states.filter(({ isDone }) => !isDone)
    const limit = Math.max(Math.ceil(step / open.length), MIN_LANE_STEP)
    const due = open.filter(({ waiting }) => waiting.length < limit)
    for (let from = 0; from < due.length; from += LANES_AT_ONCE)
      await Promise.all(
        due.slice(from, from + LANES_AT_ONCE).map(async (state) => {
          const read = await state.lane(state.after, limit)
          state.waiting.push(...read)
          state.after = read.at(-1)?.id ?? state.after
          state.isDone = read.length < limit
        }),
      )
    const horizon = open.reduce(
      (least, state) => (!state.isDone && state.after < least ? state.after : least),
      LAST_ID,
    )
    const ready = new Map<string, Candidate>()
    for (const { waiting } of states) {
      const beyond = waiting.findIndex(({ id }) => id > horizon)
      for (const candidate of waiting.splice(0, beyond < 0 ? waiting.length : beyond))
        ready.set(candidate.id, candidate)
    }
    return {
      candidates: [...ready.values()].sort((left, right) => (left.id < right.id ? -1 : 1)),
      isLast: horizon === LAST_ID,
    }
  }
}
