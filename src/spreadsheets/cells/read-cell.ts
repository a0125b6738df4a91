import { parse } from 'csv-parse/sync'
import { z } from 'zod'
import { isScalar, type Shape } from '../../core/definition/shape.js'
import { isId } from '../../core/helpers/ids.js'
import { own } from '../../core/helpers/objects.js'
import { parseJson, readNumber } from '../../core/helpers/text.js'
import { dateReadings, type DateOrder, type Moment } from './dates.js'
import { type DecimalSign, numberReadings } from './numbers.js'
import { loosely, unmarked } from './text.js'

/** Why a cell has no value. The message never quotes it, as it goes to the log too. */
export class Unreadable extends Error {
  constructor(
    message: string,
    readonly code = 'invalid_type',
    readonly details?: { option: string },
  ) {
    super(message)
  }
}

/** How one column is written, as far as that is known. */
export interface Habits {
  decimal?: DecimalSign
  dates?: DateOrder
  /** A file with commas between its cells most likely has a decimal point. */
  leansToPoint: boolean
  /** The cells that stand for no value, besides the empty one. */
  blanks: readonly string[]
  /** False for JSON, whose texts are as they stand. */
  isCsv: boolean
  instantOf: (moment: Moment) => Date | undefined
}

type Reader = (text: string, shape: Shape, habits: Habits) => unknown

function refuse(...fault: ConstructorParameters<typeof Unreadable>): never {
  throw new Unreadable(...fault)
}

function digitsIn(text: string, { kind }: Shape, { decimal, leansToPoint }: Habits): string {
  const readings = numberReadings(text)
  const { point, comma } = readings
  if (point === undefined || comma === undefined || point === comma)
    return point ?? comma ?? refuse('This is not a number. Give digits without a unit')
  if (decimal) return readings[decimal] ?? point
  if (leansToPoint && text.includes(kind === 'integer' ? ',' : '.')) return point
  const message =
    'The sign in this number could be a decimal one or stand between thousands, and no other cell settles it'
  return refuse(`${message}. Set the option decimal to point or comma`, 'ambiguous_number', {
    option: 'decimal',
  })
}

function numberIn(text: string, shape: Shape, habits: Habits): number {
  const digits = digitsIn(text, shape, habits)
  if (text.includes('e') || text.includes('E')) return Number(digits)
  return readNumber(digits) ?? refuse('This whole number has too many digits to be read exactly')
}

function momentIn(text: string, { dates }: Habits): Moment {
  const readings = dateReadings(text)
  const { dmy, mdy } = readings
  if (dmy && mdy && dmy.day !== mdy.day) {
    const message = 'This date could have the day or the month first, and its column does not settle it'
    return (
      (dates && readings[dates]) ??
      refuse(`${message}. Set the option dates to dmy or mdy`, 'ambiguous_date', { option: 'dates' })
    )
  }
  const cause = Number.isNaN(Number(text))
    ? 'This is no day of the calendar, or its year or its zone is not clear'
    : 'This is a number, so format the column as dates'
  return dmy ?? mdy ?? refuse(`${cause}. Write it as in 2024-05-01 or 2024-05-01 10:30`)
}

const instantIn = (text: string, habits: Habits): string =>
  habits.instantOf(momentIn(text, habits))?.toISOString() ??
  refuse('The clocks of the time zone never show this time')

function dayIn(text: string, habits: Habits): string {
  const { day, time } = momentIn(text, habits)
  return /[1-9]/.test(time) ? refuse('This takes a day, without a time') : day
}

function passes({ schema }: Shape, value: string): boolean {
  try {
    return z.safeParse(schema, value).success
  } catch {
    return false // It has an async check.
  }
}

/** Such a field stores the text itself, and may ask for one precision or for no zone. */
function dateTextIn(text: string, shape: Shape, habits: Habits): string {
  if (passes(shape, text)) return text
  const instant = instantIn(text, habits)
  const spellings = [
    instant.replace('.000Z', 'Z'),
    instant,
    instant.replace(':00.000Z', 'Z'),
    instant.replace('Z', '000Z'),
  ]
  return spellings.find((each) => passes(shape, each)) ?? (text.includes('T') ? text : instant)
}

// Spreadsheets write true and false in the language of their user.
const TRUTHS = Object.fromEntries([
  ...'true yes y t on 1 x ✓ ✔ wahr vrai verdadero verdadeiro vero waar ja oui sí sim'
    .split(' ')
    .map((word) => [word, true] as const),
  ...'false no n f off 0 falsch faux falso onwaar nein nee non não'
    .split(' ')
    .map((word) => [word, false] as const),
])

function itemIn(text: string, shape: Shape): string {
  const values = shape.kind === 'enum' ? shape.values : []
  const [exact, ...like] = [
    values.find((value) => value === text),
    ...values.filter((value) => loosely(value) === loosely(text)),
  ]
  // In items such as A+ and A-, a sign is all the difference.
  const isPlain = !/[-+#]$|^[-+]/.test(text)
  return exact ?? (like.length === 1 && isPlain && loosely(text) !== '' ? like[0] : undefined) ?? text
}

const jsonIn = (text: string): unknown =>
  parseJson(text).match(
    (value) => value,
    () => refuse('This is not valid JSON'),
  )

/** As PostgreSQL writes an array: {a,"b c"}. */
function itemsInBraces(text: string): string[] {
  try {
    return parse(text.slice(1, -1), { escape: '\\', trim: true }).flat()
  } catch {
    return refuse('A quote in this list does not close')
  }
}

function listIn(text: string, shape: Shape, habits: Habits): unknown {
  if (shape.kind !== 'list' || text.startsWith('[')) return jsonIn(text)
  if (isScalar(shape.item) && text.startsWith('{') && text.endsWith('}'))
    return itemsInBraces(text).map((item) => readCell(item, shape.item, habits))
  const separator = ['\n', ';', '|'].find((sign) => text.includes(sign)) ?? ','
  if (separator === ',' && /\d,\d/.test(text) && ['float', 'decimal'].includes(shape.item.kind))
    refuse(
      'This could be one number or several. Put semicolons between them, or write JSON',
      'ambiguous_number',
    )
  const items = text.split(separator).map((item) => item.trim())
  return items.filter(Boolean).map((item) => readCell(item, shape.item, habits))
}

const READERS: Record<Shape['kind'], Reader> = {
  string: (text, { isDay }, habits) => (isDay ? dayIn(text, habits) : text),
  id: (text, shape) =>
    isId(text) || shape.kind !== 'id' || !shape.reference
      ? text
      : refuse(
          `This is not an id. To name the ${shape.reference.to} by a unique value, give the column a name such as customer.number`,
          'unknown_reference',
        ),
  integer: numberIn,
  float: numberIn,
  decimal: digitsIn,
  boolean: (text) =>
    own(TRUTHS, text.normalize('NFKC').toLowerCase()) ?? refuse('Write true or false, or yes or no'),
  enum: itemIn,
  date: (text, _shape, habits) => instantIn(text, habits),
  dateText: dateTextIn,
  json: (text) => (/^[[{"]/.test(text) ? jsonIn(text) : parseJson(text.toLowerCase()).unwrapOr(text)),
  file: (text) => (text.startsWith('{') ? jsonIn(text) : text),
  list: listIn,
  object: jsonIn,
  entity: jsonIn,
}

export const isText = ({ kind, isDay }: Shape): boolean => kind === 'string' && !isDay

/** The value of a cell that is not empty, as a client would send it in JSON. Only a text keeps its spaces. */
export function readCell(cell: string, shape: Shape, habits: Habits): unknown {
  if (!habits.isCsv && shape.kind === 'json') return cell
  const text = habits.isCsv ? unmarked(cell) : cell
  const isExact = isText(shape) || (shape.kind === 'enum' && shape.values.includes(text))
  return READERS[shape.kind](isExact ? text : text.trim(), shape, habits)
}
