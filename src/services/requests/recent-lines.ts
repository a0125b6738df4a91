import { hostname } from 'node:os'
import { levels } from 'pino'
import { z } from 'zod'
import type { LogLevel } from '../../core/errors/define-error.js'
import { isList, isObject, pickBy } from '../../core/helpers/objects.js'
import { CHUNK_BYTES, LineRing } from './line-ring.js'

const MIB = 1024 * 1024
const MAX_LATE = 20

/** Whose fault a request's end was. */
export type Fate = 'success' | 'refusal' | 'fault'

export const fateOf = (level: LogLevel, status: number, errorCount: number): Fate =>
  level === 'error' || status >= 500 ? 'fault' : errorCount > 0 || status >= 400 ? 'refusal' : 'success'

export const lineSchema = z.looseObject({
  req_id: z.string(),
  time: z.number(),
  level: z.int(),
  method: z.string().optional(),
  path: z.string().optional(),
  status: z.int(),
  duration_ms: z.number(),
  errors: z.array(z.looseObject({ code: z.string() })).optional(),
  unfinished: z
    .boolean()
    .optional()
    .describe('The request is still open, and its line is yet to be written.'),
  errors_left_out: z.int().optional().describe('Of a line that was too long to keep whole.'),
})

export type Line = z.output<typeof lineSchema>

const fits = (text: string): boolean => text.length * 3 < CHUNK_BYTES || Buffer.byteLength(text) < CHUNK_BYTES

/** Keeps as many of the first errors as fit. If not even one does, only its code and the line's short fields stay. */
function shortened(line: Record<string, unknown>): string {
  const errors = isList(line.errors) ? line.errors : []
  for (let kept = Math.min(errors.length >> 1, 64); kept > 0; kept >>= 1) {
    const text = JSON.stringify({
      ...line,
      errors: errors.slice(0, kept),
      errors_left_out: errors.length - kept,
    })
    if (fits(text)) return text
  }
  const short = Object.entries(
    pickBy(line, (value) => value !== undefined && JSON.stringify(value).length < 1000),
  )
  return JSON.stringify({
    ...Object.fromEntries(short.slice(0, 40)),
    errors: errors.slice(0, 1).map((error) => ({ code: isObject(error) && error.code, cause_omitted: true })),
    errors_left_out: Math.max(errors.length - 1, 0),
  })
}

/** The id is the first of the fields, to be found by. */
function textOf(fields: Record<string, unknown>, name: LogLevel): string {
  const [level, time] = [levels.values[name] ?? 0, Date.now()]
  const text = `${JSON.stringify(fields).slice(0, -1)},"level":${level},"time":${time}}`
  return fits(text) ? text : shortened({ req_id: fields.req_id, level, time, ...fields })
}

const fromHere = (line: Line): Line => ({
  ...line,
  pid: process.pid,
  hostname: hostname(),
  msg: line.msg ?? 'request',
})

export const asLine = (fields: Record<string, unknown>, level: LogLevel): Line =>
  fromHere(read(textOf(fields, level)))

/** This instance's latest request lines, in 16 MiB. Each fate has its own share, so none pushes out another. */
export class RecentLines {
  readonly #rings = {
    fault: new LineRing(6 * MIB),
    refusal: new LineRing(4 * MIB),
    success: new LineRing(6 * MIB),
  }

  add(fields: Record<string, unknown>, level: LogLevel, fate: Fate): void {
    this.#rings[fate].add(textOf(fields, level))
  }

  /** The request's line, and in it the errors that came later. */
  find(id: string): Line | undefined {
    const found: Line[] = []
    for (const ring of Object.values(this.#rings))
      for (const text of ring.startingWith(`{"req_id":${JSON.stringify(id)}`))
        if (found.push(read(text)) >= MAX_LATE) break
    const late = found.filter(({ late }) => late).sort((left, right) => left.time - right.time)
    const line = found.find((each) => !each.late)
    const errors = [
      ...(line?.errors ?? []),
      ...late.flatMap((each) => each.errors?.map((error) => ({ ...error, late: true })) ?? []),
    ]
    const first = line ?? late[0]
    return first && fromHere({ ...first, ...(errors.length > 0 && { errors }) })
  }

  latest(fate: Fate, count: number): Line[] {
    const lines: Line[] = []
    for (const text of this.#rings[fate].startingWith('{')) if (lines.push(read(text)) === count) break
    return lines
  }
}

const read = (text: string): Line => lineSchema.parse(JSON.parse(text))
