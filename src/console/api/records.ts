import type { EntityView, Field, Limits } from '../../../routes/console/contract.js'
import { bodyOf, exchange, type Row } from './http.js'
import { Problem } from './problem.js'

export interface Page {
  rows: Row[]
  /** The cursor of the next one. */
  next?: string
}

/** A filter keeps its name, and so can hide a parameter of the list's. */
export const takes = ({ filters }: EntityView, parameter: string): boolean =>
  !filters.some(({ name }) => name === parameter)

/** A limit in the query comes first. */
function withLimit(entity: EntityView, query: URLSearchParams, limit: number): URLSearchParams {
  const limited = new URLSearchParams(query)
  if (takes(entity, 'limit') && !query.has('limit')) limited.set('limit', String(limit))
  return limited
}

export async function loadPage(entity: EntityView, query: URLSearchParams, limit = 20): Promise<Page> {
  const response = await exchange('GET', `${entity.path}?${withLimit(entity, query, limit).toString()}`)
  const link = /<(.*)>/.exec(response.headers.get('link') ?? '')?.[1]
  const next = link === undefined ? null : new URL(link, location.href).searchParams.get('after')
  const rows = await bodyOf<Row[]>(response)
  if (!Array.isArray(rows)) {
    const detail = `The program's own ${entity.path} gives no list that the console can show`
    throw new Problem({ detail }, response.status, response.headers.get('x-request-id') ?? undefined)
  }
  return { rows, next: next ?? undefined }
}

/** Nothing where it cannot be had, as when it would examine too many records. */
export async function loadTotal(
  entity: EntityView,
  conditions: URLSearchParams,
): Promise<number | undefined> {
  if (!takes(entity, 'count')) return undefined
  const query = withLimit(entity, conditions, 1)
  query.set('count', 'true')
  const response = await exchange('GET', `${entity.path}?${query.toString()}`).catch(() => undefined)
  const total = response?.headers.get('x-total-count')
  return total ? Number(total) : undefined
}

export const RECORD_FIELDS = ['id', 'version', 'createdAt', 'updatedAt', 'creatorId']

export const ownFields = ({ shown }: EntityView): Field[] =>
  shown.filter(({ name }) => !RECORD_FIELDS.includes(name))

/** The fields, and the items of enums, that the caller may set. */
export const offered = (fields: Field[], { locked, items }: Limits): Field[] =>
  fields
    .filter(({ name }) => !locked.includes(name))
    .map((field) =>
      field.kind === 'enum' && Object.hasOwn(items, field.name)
        ? { ...field, offered: items[field.name] }
        : field,
    )

const TITLES = ['title', 'name', 'label', 'subject', 'displayName', 'fullName']

/** The field that a record goes by. */
export function titleField(entity: EntityView): Field | undefined {
  const texts = ownFields(entity).filter(({ kind }) => kind === 'string')
  return TITLES.map((name) => texts.find((field) => field.name === name)).find(Boolean) ?? texts[0]
}

export const shortId = (id: string): string => `#${id.slice(-6)}`

export function titleOf(entity: EntityView, row: Row): string {
  const title = row[titleField(entity)?.name ?? '']
  if (typeof title !== 'string' || title.trim() === '') return `${entity.name} ${shortId(row.id)}`
  return title.length > 200 ? `${title.slice(0, 200).replace(/[\ud800-\udbff]$/, '')}…` : title
}
