import { z } from 'zod'
import { type FieldKind, type OwnScalar, spelled } from './kind.js'
import { numberKey } from './number.js'

export const DATE_FORM =
  'Send a date and time in ISO 8601, with seconds and a zone, as in 2024-05-01T10:00:00Z or 2024-05-01T12:00:00+02:00'

const isoTime = z.iso.datetime({ offset: true })

/** As SQL, Python and Java write it too: with a space for the T, or an offset without its colon or its minutes. */
export const inIsoForm = (text: string): string =>
  text.replace(
    /^(\d{4}-\d\d-\d\d)[Tt ](\d\d:[\d:.]+) ?(?:([Zz])|([+-]\d\d):?(\d\d)?)?$/,
    (_, day: string, time: string, utc?: string, hours?: string, minutes: string | undefined = '00') =>
      `${day}T${time}${utc ? 'Z' : ''}${hours ? `${hours}:${minutes}` : ''}`,
  )

export const DATE_TIME: OwnScalar = {
  name: 'DateTime',
  description: 'An instant, in ISO 8601.',
  serialize: (value) => (value instanceof Date ? value.toISOString() : value),
  parseValue(value) {
    if (typeof value === 'string') return value
    throw new TypeError('A DateTime is a string in ISO 8601')
  },
}

/** A plus sign that was not encoded arrives as a space. */
export const withPlus = (text: string): string => text.replace(/(?<=:\d\d(\.\d+)?) (?=\d\d(:?\d\d)?$)/, '+')

export const dateKind: FieldKind = {
  scalar: DATE_TIME,
  fits: (value) => value instanceof Date && !Number.isNaN(+value),
  sortKey: (value) => (value instanceof Date ? numberKey(+value) : undefined),
  conditionType: () => z.date(),
  fromText: withPlus,
  coerce(value) {
    const isDate =
      value instanceof Date ||
      typeof value === 'number' ||
      isoTime.or(z.iso.date()).safeParse(inIsoForm(spelled(value) ?? '')).success
    return isDate ? value : undefined
  },
  prepare(value) {
    if (typeof value !== 'string') return value
    const time = inIsoForm(value)
    // An offset can carry an instant past the year 9999, and it must be taken as it reads back.
    const isTime = isoTime.safeParse(time).success || new Date(time).toJSON() === time
    return isTime ? new Date(time) : time
  },
  timeOf: (value) => (value instanceof Date ? +value : undefined),
}
