import type { Issue } from '../errors/errors.js'
import { isList, isObject, isRecord, own } from '../helpers/objects.js'
import { HALF_A_PAIR } from '../helpers/text.js'
import { DATE_FORM } from '../kinds/date.js'
import { fieldKindOf } from '../kinds/kinds.js'
import type { Shape } from './shape.js'

const MAX_NAME_LENGTH = 100

export const MAX_ISSUES = 100

/** By default, input is read as both transports can send it. */
export interface Reading {
  /** Tells null from "left out", which GraphQL cannot. */
  exactNulls?: boolean
  /** Takes whole numbers that GraphQL's Int cannot hold. */
  wideIntegers?: boolean
  ignoreUnknown?: boolean
}

type Path = Issue['path']

/**
 * Turns JSON into what the zod schema expects, and reports what zod would let through: unknown fields at any
 * depth, whole numbers that GraphQL could not return, and text that UTF-8 cannot hold.
 */
export class InputPreparation {
  readonly issues: Issue[] = []

  constructor(private readonly reading: Reading = {}) {}

  prepare(shape: Shape, given: unknown, path: Path = []): unknown {
    if (given === undefined || given === null) return this.#absent(shape, given, path)
    const kind = fieldKindOf(shape)
    const value = shape.coerces ? kind?.coerce?.(given) : given
    if (value === undefined) {
      this.#report(
        path,
        'invalid_type',
        shape.kind === 'date' ? DATE_FORM : `This does not read as the field's type (${shape.kind})`,
      )
      return given
    }
    if (typeof value === 'string' && shape.kind !== 'json' && !value.isWellFormed())
      this.#report(path, 'invalid_text', HALF_A_PAIR)
    // JSON would write -0 as 0.
    if (value === 0 && !kind?.normal) return 0
    if (kind?.prepare) {
      const report = (code: string, message: string): void => this.#report(path, code, message)
      return kind.prepare(value, { wideIntegers: this.reading.wideIntegers, report }, shape)
    }
    if (shape.kind === 'list' && isList(value))
      return value.map((item, index) => this.prepare(shape.item, item, [...path, index]))
    if (shape.kind !== 'object' || !isObject(value)) return value
    if (!isRecord(value))
      this.#report(path, 'invalid_type', 'Give a plain object, and no promise, Result, Map or Set')
    return this.#members(shape, value, path)
  }

  #absent(shape: Shape, value: null | undefined, path: Path): unknown {
    const { optional, nullable, makeDefault, keepsNull, coerces } = shape
    // zod takes a default as it is, without the defaults inside it.
    if (value === undefined && shape.nestsDefaults) return makeDefault?.()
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
