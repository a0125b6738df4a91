import { z } from 'zod'
import { INT_LIMIT } from '../definition/shape.js'
import { readNumber } from '../helpers/text.js'
import { type FieldKind, spelled, type Summary } from './kind.js'

const HEX = '0123456789abcdef'

export const complement = (hex: string): string =>
  hex.replace(/./g, (digit) => HEX.charAt(15 - HEX.indexOf(digit)))

const float = Buffer.alloc(8)

export function numberKey(value: number): string {
  float.writeDoubleBE(value === 0 ? 0 : value)
  if (value < 0) return complement(float.toString('hex'))
  float[0] = (float[0] ?? 0) | 0x80
  return float.toString('hex')
}

/** Neumaier's sum keeps what each addition rounds away, so the order of the records hardly matters. */
function summarise(): Summary {
  let [count, sum, lost, min, max] = [0, 0, 0, Infinity, -Infinity]
  return {
    add(value) {
      if (typeof value !== 'number') return
      const next = sum + value
      lost += Math.abs(sum) >= Math.abs(value) ? sum - next + value : value - next + sum
      sum = next
      count += 1
      min = Math.min(min, value)
      max = Math.max(max, value)
    },
    figures() {
      if (count === 0) return { sum: 0, avg: null, min: null, max: null }
      const whole = sum + lost
      return Number.isFinite(whole)
        ? { sum: whole, avg: whole / count, min, max }
        : { sum: null, avg: null, min, max }
    },
  }
}

export const floatKind: FieldKind = {
  scalar: 'Float',
  fits: Number.isFinite,
  sortKey: (value) => (typeof value === 'number' ? numberKey(value) : undefined),
  conditionType: () => z.number(),
  fromText: readNumber,
  coerce: (value) => readNumber(spelled(value)?.trim() ?? ''),
  summarise,
}

export const integerKind: FieldKind = {
  ...floatKind,
  scalar: 'Int',
  fits: (value) => typeof value === 'number' && (value | 0) === value,
  conditionType: () => z.int(),
  prepare(value, { wideIntegers, report }) {
    if (typeof value === 'number' && !wideIntegers && (value >= INT_LIMIT || value < -INT_LIMIT))
      report('out_of_range', 'A whole number must fit in 32 bits')
    return value
  },
}
