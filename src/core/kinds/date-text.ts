import { z } from 'zod'
import { markKind } from '../definition/shape.js'
import { DATE_FORM, DATE_TIME, inIsoForm, withPlus } from './date.js'
import { type FieldKind, spelled } from './kind.js'
import { numberKey } from './number.js'

const DATE_TEXT = /^(\d{4}-\d\d-\d\dT\d\d:\d\d)([:.\d]*)(Z|[+-]\d\d:\d\d|)$/

/** The minute in seconds since 1970, and the digits of the seconds in it, with no zeros at the end. */
function instantParts(text: string): { minute: number; seconds: string; hasZone: boolean } | undefined {
  const [, minute, seconds = '', zone = ''] = DATE_TEXT.exec(text) ?? []
  const time = minute === undefined ? NaN : Date.parse(`${minute}:00${zone || 'Z'}`)
  if (Number.isNaN(time)) return undefined
  return {
    minute: time / 1000,
    seconds: seconds.replace(/[:.]/g, '').replace(/0+$/, ''),
    hasZone: zone !== '',
  }
}

/**
 * One text for all spellings of an instant, at any precision. A time without a zone equals none that has one.
 * The engine works out the same text for its index: see src/db/store/columns.ts.
 */
function instantKey(text: string): string {
  const parts = instantParts(text)
  return parts ? `${parts.minute}${parts.hasZone ? 'Z' : 'L'}${parts.seconds}` : text
}

const isDateText = (text: string): boolean =>
  instantParts(text) !== undefined && z.iso.date().safeParse(text.slice(0, 10)).success

/** An instant that is stored as it was written. */
export const dateTextKind: FieldKind = {
  scalar: DATE_TIME,
  fits: (value) => typeof value === 'string' && /^\d{4}-\d\d-\d\dT/.test(value),
  sortKey(value) {
    const parts = instantParts(value instanceof Date ? value.toISOString() : String(value))
    return parts && numberKey(parts.minute) + parts.seconds
  },
  conditionType: () =>
    markKind(z.stringFormat('date-time', isDateText, DATE_FORM), () => ({ kind: 'dateText' })),
  fromText: withPlus,
  coerce: spelled,
  prepare: (value) => (typeof value === 'string' ? inIsoForm(value) : value),
  comparable: (value) => (typeof value === 'string' ? instantKey(value) : value),
  timeOf(value) {
    const parts = instantParts(String(value))
    return parts && (parts.hasZone ? parts.minute * 1000 : String(value).slice(0, 10))
  },
}
