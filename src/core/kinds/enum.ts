import { z } from 'zod'
import type { FieldKind, ShapeOf } from './kind.js'
import { numberKey } from './number.js'

export const enumKind: FieldKind<ShapeOf<'enum'>> = {
  fits: (value, { values }) => typeof value === 'string' && values.includes(value),
  sortKey: (value, { values }) =>
    typeof value === 'string' && values.includes(value) ? numberKey(values.indexOf(value)) : undefined,
  conditionType: ({ values }) => z.enum(values),
  fromText: (text) => text,
  outline: ({ values }) => [...values].sort(),
}
