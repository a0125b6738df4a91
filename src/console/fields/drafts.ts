// A draft is a value as its input holds it. So what is half typed is kept, and what is not touched stays exact.
import type { Field } from '../../../routes/console/contract.js'
import { type Issue, Problem } from '../api/http.js'

/** Null is "no value". Numbers and JSON are text. */
export type Draft = null | string | boolean | Draft[] | { [name: string]: Draft }

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

export const mayBeEmpty = ({ nullable, optional }: Field): boolean => nullable || optional

export const sameDraft = (left: Draft, right: Draft): boolean =>
  JSON.stringify(left) === JSON.stringify(right)

export const membersOf = (draft: Draft): Record<string, Draft> =>
  typeof draft === 'object' && draft !== null && !Array.isArray(draft) ? draft : {}

export const itemsOf = (draft: Draft): Draft[] => (Array.isArray(draft) ? draft : [])

/** Text that is likely to run over several lines. */
export const isProse = (field: Field): boolean =>
  field.kind === 'string' &&
  field.format === undefined &&
  (field.maxLength === undefined
    ? /^(body|text|content|bio|summary)$|description$|notes?$|comment$|message$/i.test(field.name)
    : field.maxLength > 320)

export const isWide = (field: Field): boolean =>
  ['list', 'json', 'object'].includes(field.kind) ||
  isProse(field) ||
  ['title', 'subject'].includes(field.name)

export function toDraft(field: Field, given: unknown): Draft {
  const value = given === undefined ? (field.default?.value ?? null) : given
  if (value === null && (mayBeEmpty(field) || field.default)) return null
  switch (field.kind) {
    case 'boolean':
      return value === true
    case 'list':
      return Array.isArray(value) ? value.map((item) => toDraft(field.item, item)) : []
    case 'object':
      return Object.fromEntries(
        field.fields.map((each) => [
          each.name,
          toDraft(each, isRecord(value) ? value[each.name] : undefined),
        ]),
      )
    case 'json':
      return value === null ? null : JSON.stringify(value, null, 2)
    default:
      return typeof value === 'string' || typeof value === 'number' ? String(value) : null
  }
}

function parseJson(text: string, path: Issue['path']): unknown {
  try {
    return JSON.parse(text)
  } catch (thrown) {
    const message = `This is not JSON. ${thrown instanceof Error ? thrown.message : ''}`
    throw new Problem({ detail: message, issues: [{ path, message }] })
  }
}

/** Gives undefined for what is to be left out. Every check but that of JSON is the server's. */
export function fromDraft(field: Field, draft: Draft, path: Issue['path']): unknown {
  if (draft === null) {
    if (field.default && !('value' in field.default)) return undefined
    if (field.nullable) return null
    return field.kind === 'string' && !field.optional ? '' : undefined
  }
  if (field.kind === 'list')
    return itemsOf(draft).map((item, place) => fromDraft(field.item, item, [...path, place]))
  if (field.kind === 'object')
    return Object.fromEntries(
      field.fields.map((each) => [
        each.name,
        fromDraft(each, membersOf(draft)[each.name] ?? null, [...path, each.name]),
      ]),
    )
  if (typeof draft !== 'string') return draft
  if (field.kind === 'json') return parseJson(draft, path)
  return field.kind === 'integer' || field.kind === 'float' ? Number(draft) : draft
}
