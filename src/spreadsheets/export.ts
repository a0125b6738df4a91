import { stringify } from 'csv-stringify/sync'
import type { Entity, Row, ViewField } from '../core/definition/entity.js'
import { presentRecord } from '../core/definition/present.js'
import { type ListQuery, MAX_PAGE_SIZE, type Page } from '../core/definition/service.js'
import { own } from '../core/helpers/objects.js'
import { orThrow } from '../core/errors/results.js'
import type { Ctx } from '../core/request/ctx.js'
import type { Registry } from '../services/entities/registry.js'
import { emptyValue } from './cells/empty-cell.js'
import { marked } from './cells/text.js'
import type { Format } from './formats.js'

const SPREADSHEET_DIGITS = 15

function cellOf({ model }: Entity, { name, shape }: ViewField, value: unknown): string {
  if (value === null || value === undefined) return ''
  if (value instanceof Date) return value.toISOString()
  if (typeof value === 'boolean') return String(value)
  // A spreadsheet saves three digits of a number that has an exponent.
  if (typeof value === 'number' && shape.kind !== 'json')
    return String(value).includes('e') ? `'${value}` : String(value)
  if (typeof value !== 'string' || shape.kind === 'json') return marked(JSON.stringify(value))
  if (shape.kind === 'decimal')
    return value.replace(/\D/g, '').length > SPREADSHEET_DIGITS ? `'${value}` : value
  const stored = own(model.fields, name)
  return value === '' && (!stored || emptyValue(stored, true) === '') ? '' : marked(value)
}

// Where semicolons are the separator, a cell that is not quoted could start a formula after one.
const asCsv = (rows: string[][]): string =>
  stringify(rows, { record_delimiter: 'windows', quoted_match: /[;\t\r\n|]|^ | $/ })

/** The whole list, a page at a time. What refuses the first page is thrown here, before anything has been sent. */
export async function exportList(
  registry: Registry,
  ctx: Ctx,
  entity: Entity,
  query: ListQuery,
  format: Format,
): Promise<AsyncGenerator<string>> {
  const [{ service }, { view }] = [registry.named(entity.name), entity.model]
  const pageAfter = async (after?: string): Promise<Page<Row>> => {
    // Each page may examine as many records as a request for it could.
    ctx.identity.budget = undefined
    return orThrow(await service.list(ctx, { ...query, after, limit: MAX_PAGE_SIZE }))
  }
  const textOf = ({ items }: Page<Row>): string => {
    const records = items.map((record) => presentRecord(entity, record, ctx, registry))
    if (format === 'ndjson') return records.map((record) => `${JSON.stringify(record)}\n`).join('')
    return asCsv(records.map((record) => view.map((field) => cellOf(entity, field, record[field.name]))))
  }
  let page = await pageAfter()
  // Without the byte order mark, Excel does not take it for UTF-8.
  const start = (format === 'csv' ? `\ufeff${asCsv([view.map(({ name }) => name)])}` : '') + textOf(page)
  return (async function* () {
    yield start
    while (page.next) yield textOf((page = await pageAfter(page.next)))
  })()
}
