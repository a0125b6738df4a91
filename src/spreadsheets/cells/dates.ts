import { z } from 'zod'

export type DateOrder = 'dmy' | 'mdy'

/** As a calendar and a clock show it. */
export interface Moment {
  day: string
  time: string
  /** `Z` or an offset, if the cell has one. */
  zone?: string
}

const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
)

const TIME =
  /(?:t|,? |, at )(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt)?(?:([-+]\d\d):?(\d\d)?)?$/

const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /

const isoDay = z.iso.date()

const twoDigits = (number: string | number): string => String(number).padStart(2, '0')

/** Between the two ranges, a year of two digits could be in either century. */
function fullYear(year: string): string {
  if (year.length !== 2) return year
  return Number(year) < 40 ? `20${year}` : Number(year) >= 70 ? `19${year}` : ''
}

function dayOf(year: string, month: string, day: string): string | undefined {
  const named = month.length > 2 ? MONTHS.findIndex((name) => name.startsWith(month)) + 1 : month
  const text = `${fullYear(year)}-${twoDigits(named)}-${twoDigits(day)}`
  return isoDay.safeParse(text).success ? text : undefined
}

function daysIn(text: string): Partial<Record<DateOrder, string>> {
  const parts = text
    .replace(WEEKDAY, '')
    .replace(/(?<=\d)(st|nd|rd|th)\b/, '')
    .split(/[-/., ]+/)
  const [first = '', second = '', third = ''] = parts
  if (parts.length !== 3) return {}
  const isName = (part: string): boolean => Number.isNaN(Number(part))
  const either = (day?: string): Record<DateOrder, string | undefined> => ({ dmy: day, mdy: day })
  if (isName(first)) return either(dayOf(third, first, second))
  if (first.length === 4) return either(dayOf(first, second, third))
  const [dmy, mdy] = [dayOf(third, second, first), dayOf(third, first, second)]
  // Where dates have dots, the day comes first.
  return isName(second) || text.includes('.') ? either(dmy) : { dmy, mdy }
}

/** The moment that a cell spells with the day first, and with the month first. */
export function dateReadings(cell: string): Partial<Record<DateOrder, Moment>> {
  const text = cell.slice(0, 100).normalize('NFKC').toLowerCase().replace(/\s+/g, ' ')
  const [clock = '', hour = '0', minute = '00', second = '00', fraction, half, utc, hours, minutes = '00'] =
    TIME.exec(text) ?? []
  if (Number(hour) > (half ? 12 : 23) || Number(minute) > 59 || Number(second) > 59) return {}
  const ofDay = half ? (Number(hour) % 12) + (half === 'p' ? 12 : 0) : hour
  const time = `${twoDigits(ofDay)}:${minute}:${second}${fraction ? `.${fraction}` : ''}`
  const zone = hours ? `${hours}:${minutes}` : utc && 'Z'
  const { dmy, mdy } = daysIn(text.slice(0, text.length - clock.length))
  return { dmy: dmy ? { day: dmy, time, zone } : undefined, mdy: mdy ? { day: mdy, time, zone } : undefined }
}

const DAY_MS = 86_400_000

/** Gives the instant of a moment. A time that the zone's clocks show twice is the first, and one that they skip is none. */
export function instantsIn(timeZone?: string): (moment: Moment) => Date | undefined {
  const format = timeZone && new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' })
  const offsetAt = (instant: number): number => {
    const [, sign = '+', hours = 0, minutes = 0, seconds = 0] =
      (format && /([-+])(\d\d):(\d\d)(?::(\d\d))?$/.exec(format.format(instant))) || []
    return Number(`${sign}1000`) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds))
  }
  return ({ day, time, zone }) => {
    const shown = Date.parse(`${day}T${time}${zone ?? 'Z'}`)
    if (Number.isNaN(shown)) return undefined
    if (zone !== undefined || !format) return new Date(shown)
    const offsets = [offsetAt(shown - DAY_MS), offsetAt(shown + DAY_MS)]
    const offset = offsets.find((each) => offsetAt(shown - each) === each)
    if (offset !== undefined) return new Date(shown - offset)
    // Some zones skip a midnight, and that day begins all the same.
    return time === '00:00:00' ? new Date(shown - (offsets[0] ?? 0)) : undefined
  }
}
