import type { Shape } from '../definition/shape.js'
import { booleanKind } from './boolean.js'
import { dateKind } from './date.js'
import { dateTextKind } from './date-text.js'
import { decimalKind } from './decimal.js'
import { enumKind } from './enum.js'
import { fileKind } from './file.js'
import { jsonKind } from './json.js'
import type { FieldKind } from './kind.js'
import { floatKind, integerKind } from './number.js'
import { idKind, stringKind } from './text.js'

type Composite = 'list' | 'object' | 'entity'

const KINDS: Record<Exclude<Shape['kind'], Composite>, FieldKind> & Partial<Record<Composite, undefined>> = {
  string: stringKind,
  id: idKind,
  integer: integerKind,
  float: floatKind,
  decimal: decimalKind,
  boolean: booleanKind,
  enum: enumKind,
  date: dateKind,
  dateText: dateTextKind,
  json: jsonKind,
  file: fileKind,
}

/** Nothing for a list, an object or an entity. */
export const fieldKindOf = (shape: Pick<Shape, 'kind'> | undefined): FieldKind | undefined =>
  shape && KINDS[shape.kind]
