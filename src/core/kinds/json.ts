import { z } from 'zod'
import { faultInJson } from '../helpers/text.js'
import type { FieldKind } from './kind.js'

export const jsonKind: FieldKind = {
  fits: (value) => faultInJson(value) === undefined,
  sortKey: () => undefined,
  conditionType: () => z.never(),
  prepare(value, { report }) {
    const fault = faultInJson(value)
    if (fault) report('invalid_json', fault)
    return fault ? null : value
  },
}
