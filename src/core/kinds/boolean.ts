import { z } from 'zod'
import { own } from '../helpers/objects.js'
import { type FieldKind, spelled } from './kind.js'

export const booleanKind: FieldKind = {
  scalar: 'Boolean',
  fits: (value) => typeof value === 'boolean',
  sortKey: (value) => (typeof value === 'boolean' ? String(Number(value)) : undefined),
  conditionType: () => z.boolean(),
  // A ticked checkbox sends "on".
  fromText: (text) => own({ true: true, on: true, false: false }, text),
  coerce: (value) => own({ true: true, 1: true, false: false, 0: false }, spelled(value) ?? ''),
}
