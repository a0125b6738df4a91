import { z } from 'zod'
import { isId } from '../helpers/ids.js'
import { fold } from '../lists/fold.js'
import { type FieldKind, spelled } from './kind.js'

const MAX_SORTED_BYTES = 512

export const stringKind: FieldKind = {
  scalar: 'String',
  fits: (value) => typeof value === 'string' && value.isWellFormed(),
  sortKey: (value) =>
    typeof value === 'string' ? Buffer.from(fold(value)).toString('hex', 0, MAX_SORTED_BYTES) : undefined,
  conditionType: () => z.string(),
  coerce: spelled,
}

export const idKind: FieldKind = { ...stringKind, scalar: 'ID', fits: isId, fromText: (text) => text }
