import { z } from 'zod'
import type { Issue } from '../errors/errors.js'
import { isList, isObject, own } from '../helpers/objects.js'
import { faultInJson, HALF_A_PAIR, readNumber } from '../helpers/text.js'
import { INT_LIMIT, type Shape } from './shape.js'

const MAX_NAME_LENGTH = 100

export const MAX_ISSUES = 100

export const DATE_FORM =
  'Send a date and time in ISO 8601, with seconds and a zone, as in 2024-05-01T10:00:00Z or 2024-05-01T12:00:00+02:00'

const isoTime = z.iso.datetime({ offset: true })

/** By default, input is read as both transports can send it. */
export interface Reading {
  /** Tells null from "left out", which GraphQL cannot. */
  exactNulls?: boolean
  /** Takes whole numbers that GraphQL's Int cannot hold. */
  wideIntegers?: boolean
  ignoreUnknown?: boolean
}

type Path = Issue['path']

/** What `z.coerce` may make of a value: only what the value spells. It would read null as 0, and "false" as true. */
function coerced({ kind }: Shape, value: unknown): unknown {
  const text = ['string', 'number', 'boolean'].includes(typeof value) ? String(value) : undefined
  if (kind === 'string' || kind === 'dateText') return text
  if (kind === 'boolean') return own({ true: true, 1: true, false: false, 0: false }, text ?? '')
  if (kind !== 'date') return readNumber(text?.trim() ?? '')
  const isDate =
    value instanceof Date || typeof value === 'number' || isoTime.or(z.iso.date()).safeParse(value).success
  return isDate ? value : undefined
}

/**
 * Turns JSON into what the zod schema expects, and reports what zod would let through: unknown fields at any
 * depth, whole numbers that GraphQL could not return, and text that UTF-8 cannot hold.
 */
export class InputPreparation {
  readonly issues: Issue[] = []

  constructor(private readonly reading: Reading = {}) {}

  prepare(shape: Shape, given: unknown, path: Path = []): unknown {
    if (given === undefined || given === null) return this.#absent(shape, given, path)
    const value = shape.coerces ? coerced(shape, given) : given
    if (value === undefined) {
      this.#report(
        path,
        'invalid_type',
        shape.kind === 'date' ? DATE_FORM : `This does not read as the field's type (${shape.kind})`,
      )
      return given
    }
    if (shape.kind === 'json') {
      const fault = faultInJson(value)
      if (fault) this.#report(path, 'invalid_json', fault)
      return fault ? null : value
    }
    if (typeof value === 'string') {
      if (!value.isWellFormed()) this.#report(path, 'invalid_text', HALF_A_PAIR)
      return shape.kind === 'date' && isoTime.safeParse(value).success ? new Date(value) : value
    }
    if (typeof value === 'number') {
      if (
        shape.kind === 'integer' &&
        !this.reading.wideIntegers &&
        (value >= INT_LIMIT || value < -INT_LIMIT)
      )
        this.#report(path, 'out_of_range', 'A whole number must fit in 32 bits')
      // JSON would write -0 as 0.
      return value === 0 ? 0 : value
    }
    if (shape.kind === 'list' && isList(value))
      return value.map((item, index) => this.prepare(shape.item, item, [...path, index]))
    return shape.kind === 'object' && isObject(value) ? this.#members(shape, value, path) : value
  }

  #absent(shape: Shape, value: null | undefined, path: Path): unknown {
    const { optional, nullable, makeDefault, keepsNull, coerces } = shape
    const isLenient = !this.reading.exactNulls && !keepsNull && !makeDefault
    if (isLenient && optional !== nullable) return optional ? undefined : null
    const isRefused = value === null ? !nullable : !optional && !makeDefault
    if (coerces && isRefused) this.#report(path, 'invalid_type', 'This needs a value')
    return value
  }

  #members(shape: Shape & { kind: 'object' }, value: Record<string, unknown>, path: Path): unknown {
    const prepared: Record<string, unknown> = {}
    const take = (name: string, member: Shape): void => {
      const result = this.prepare(member, own(value, name), [...path, name.slice(0, MAX_NAME_LENGTH)])
      if (result !== undefined) prepared[name] = result
    }
    for (const name of Object.keys(value)) {
      if (Object.hasOwn(shape.fields, name) || value[name] === undefined) continue
      if (shape.rest && name !== '__proto__' && name.isWellFormed()) take(name, shape.rest)
      else if (!this.reading.ignoreUnknown)
        this.#report([...path, name.slice(0, MAX_NAME_LENGTH)], 'unknown_field', 'Unknown or read-only field')
    }
    for (const [name, field] of Object.entries(shape.fields)) take(name, field)
    return prepared
  }

  #report(path: Path, code: string, message: string): void {
    if (this.issues.length < MAX_ISSUES) this.issues.push({ path, code, message })
  }
}
