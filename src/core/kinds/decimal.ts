// An exact number. It is text with all the digits of its scale, so that an index can compare it as it is.
import { z } from 'zod'
import { markKind } from '../definition/shape.js'
import { checkOptions, options } from '../helpers/options.js'
import type { FieldKind, ShapeOf, Summary } from './kind.js'

const MAX_DIGITS = 38
const MAX_SCALE = 18
/** A JSON number of more digits may have been rounded as it was read. */
const SAFE_DIGITS = 15
const AVERAGE_DIGITS = 6

const FORM = 'Send digits with a point as text, such as "12.50"'

/** Without zeros at either end. */
interface Parts {
  sign: string
  whole: string
  fraction: string
}

function partsOf(value: unknown): Parts | undefined {
  const text =
    typeof value === 'number'
      ? value.toLocaleString('en', { useGrouping: false, maximumSignificantDigits: 21 })
      : value
  const [, sign = '', whole = '', fraction = ''] =
    (typeof text === 'string' && text.length < 100 && /^([-+]?)(\d*)(?:\.(\d+))?$/.exec(text)) || []
  if (whole + fraction === '') return undefined
  const digits = { whole: whole.replace(/^0+/, ''), fraction: fraction.replace(/0+$/, '') }
  return { sign: sign === '-' && digits.whole + digits.fraction !== '' ? sign : '', ...digits }
}

const spell = ({ sign, whole, fraction }: Parts, scale: number): string =>
  `${sign}${whole || '0'}${fraction || scale > 0 ? `.${fraction.padEnd(scale, '0')}` : ''}`

function normal(value: unknown, { scale }: { scale: number }): unknown {
  const parts = partsOf(value)
  return parts ? spell(parts, scale) : value
}

function sortKey(value: unknown): string | undefined {
  const parts = partsOf(value)
  if (!parts) return undefined
  const digits = String(parts.whole.length).padStart(2, '0') + parts.whole + parts.fraction
  // The f puts a negative number after those that go on with further digits.
  return parts.sign ? `0${digits.replace(/./g, (digit) => String(9 - Number(digit)))}f` : `1${digits}`
}

function faultIn(value: unknown, scale: number): string | undefined {
  const parts = typeof value === 'string' ? partsOf(value) : undefined
  if (!parts) return FORM
  if (parts.fraction.length > scale) return `Give at most ${scale} digits after the point`
  return parts.whole.length > MAX_DIGITS ? `Give at most ${MAX_DIGITS} digits before the point` : undefined
}

function summarise({ scale }: { scale: number }): Summary {
  let [count, sum] = [0n, 0n]
  let [min, max]: (bigint | undefined)[] = []
  const text = (units: bigint, digits = scale): string => {
    const all = (units < 0 ? -units : units).toString().padStart(digits + 1, '0')
    const [whole, fraction] = [all.slice(0, all.length - digits), all.slice(all.length - digits)]
    return spell({ sign: units < 0 ? '-' : '', whole, fraction: fraction.replace(/0+$/, '') }, scale)
  }
  return {
    add(value) {
      const parts = partsOf(value)
      if (!parts) return
      const units = BigInt(`${parts.sign}0${parts.whole}${parts.fraction.padEnd(scale, '0').slice(0, scale)}`)
      count += 1n
      sum += units
      if (min === undefined || units < min) min = units
      if (max === undefined || units > max) max = units
    },
    figures() {
      if (min === undefined || max === undefined) return { sum: text(0n), avg: null, min: null, max: null }
      // A half is rounded away from zero.
      const avg = (2n * sum * 10n ** BigInt(AVERAGE_DIGITS) + (sum < 0 ? -count : count)) / (2n * count)
      return { sum: text(sum), avg: text(avg, scale + AVERAGE_DIGITS), min: text(min), max: text(max) }
    },
  }
}

export interface DecimalOptions {
  /** The digits after the point. */
  scale: number
  min?: string | number
  max?: string | number
}

function schemaOf({ scale, min, max }: DecimalOptions, mostDigits = scale): z.ZodType<string, string> {
  const faultOf = (value: unknown): string | undefined => {
    const [key = '', least = key, most = key] = [value, min, max].map(sortKey)
    const bound = key < least ? `at least ${String(min)}` : key > most ? `at most ${String(max)}` : undefined
    return faultIn(value, mostDigits) ?? (bound && `Must be ${bound}`)
  }
  // No z.string(), whose .min() would count characters.
  const schema = z.custom<string>((value) => faultOf(value) === undefined, {
    error: ({ input }) => faultOf(input),
    params: { code: 'invalid_decimal' },
  })
  return markKind(schema, () => ({ kind: 'decimal', scale }))
}

const bound = z.custom((value) => partsOf(value) !== undefined, 'must be a number, or one as text').optional()

const decimalOptions = options({ scale: z.int().min(0).max(MAX_SCALE), min: bound, max: bound })

/** An exact number, as for money: `decimal({ scale: 2, min: 0 })`. It is text in code and in JSON, such as `'0.99'`. */
export function decimal(given: DecimalOptions): z.ZodType<string, string> {
  checkOptions('decimal()', decimalOptions, given)
  return schemaOf(given)
}

export const decimalKind: FieldKind<ShapeOf<'decimal'>> = {
  scalar: {
    name: 'Decimal',
    description: 'An exact number, as text. Input may also be a number.',
    serialize: String,
    parseValue(value) {
      if (typeof value === 'string' || typeof value === 'number') return value
      throw new TypeError('A Decimal is a string or a number')
    },
  },
  fits: (value, { scale }) => faultIn(value, scale) === undefined,
  sortKey,
  conditionType: ({ scale }) => schemaOf({ scale }, MAX_DIGITS),
  fromText: (text) => text,
  prepare(value, { report }, shape) {
    const parts = typeof value === 'number' ? partsOf(value) : undefined
    if (
      parts &&
      parts.fraction.length <= shape.scale &&
      (parts.whole + parts.fraction).replace(/^0+/, '').length > SAFE_DIGITS
    )
      report('invalid_decimal', `A JSON number is exact up to ${SAFE_DIGITS} digits. Send this as text`)
    return normal(value, shape)
  },
  normal,
  comparable: (value) => normal(value, { scale: 0 }),
  outline: ({ scale }) => scale,
  jsonSchema: () => ({ type: 'string', format: 'decimal', pattern: String.raw`^-?\d+(\.\d+)?$` }),
  summarise,
}
