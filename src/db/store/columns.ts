import type { EntityModel } from '../../core/definition/entity.js'
import { pickBy } from '../../core/helpers/objects.js'
import { fieldKindOf } from '../../core/kinds/kinds.js'
import { quote } from '../connection/statements.js'

// Some fields cannot be indexed as they are stored, so their index is on a further column. The engine fills it in,
// which makes it right whoever writes: also an instance that has never heard of the index.

const COPY = '_copy_'
const INSTANT = '_instant_'

/** The engine stores an index's columns unquoted. With one of these, it can never write to the table again. */
const KEYWORDS = new Set(
  'alter break continue create define delete explain false for function if info insert let none null rebuild relate remove return select sleep throw true update upsert'.split(
    ' ',
  ),
)

export const isKeyword = (column: string): boolean => KEYWORDS.has(column.toLowerCase())

/** The column that holds the field's value as it was written. */
export const exactColumn = (field: string): string => (isKeyword(field) ? COPY + field : field)

/** The column in which values that mean the same are equal. */
export const lookupColumn = ({ fields }: EntityModel, field: string): string =>
  fields[field]?.kind === 'dateText' ? INSTANT + field : exactColumn(field)

export function lookupValue({ fields }: EntityModel, field: string, value: unknown): unknown {
  const shape = fields[field]
  const kind = fieldKindOf(shape)
  return (shape && kind?.normal?.(value, shape)) ?? kind?.comparable?.(value) ?? value ?? null
}

export const isDerived = (column: string): boolean => column.startsWith(COPY) || column.startsWith(INSTANT)

export const sourceOf = (column: string): string =>
  isDerived(column) ? column.slice(column.indexOf('_', 1) + 1) : column

/** `instantKey`, in SurrealQL. It must never fail, or the write would. */
const instantOf = (value: string): string => `{
  LET $text = ${value};
  IF !type::is_string($text) { RETURN $text };
  LET $rest = string::slice($text, 16);
  LET $zone = string::replace($rest, /^[:.0-9]*/, '');
  LET $minute = string::slice($text, 0, 16) + ':00' + (IF $zone IN ['', 'Z'] { '+00:00' } ELSE { $zone });
  IF !string::is_datetime($minute, '%Y-%m-%dT%H:%M:%S%:z') { RETURN $text };
  LET $seconds = string::replace(string::replace($rest, /[:.]|[Z+-].*/, ''), /0+$/, '');
  RETURN <string> time::unix(<datetime> $minute) + (IF $zone = '' { 'L' } ELSE { 'Z' }) + $seconds
}`

export function defineColumn(table: string, column: string): string {
  const name = quote(column)
  const value = `$this['${sourceOf(column)}']`
  return `DEFINE FIELD IF NOT EXISTS ${name} ON ${quote(table)} VALUE ${column.startsWith(INSTANT) ? instantOf(value) : value}`
}

/** Each row repeats its id in `_key`, and holds 0 in `_all`, which gives the unfiltered list an index too. */
export const indexColumns = (id: string): { _key: string; _all: 0 } => ({ _key: id, _all: 0 })

/** No field's name starts with an underscore. */
export const withoutOwnColumns = (row: Record<string, unknown>): Record<string, unknown> =>
  pickBy(row, (_, column) => !column.startsWith('_'))
