// A draft is a value as its input holds it. So what is half typed is kept, and what is not touched stays exact.
import type { Field } from '../../../routes/console/contract.js'
import { type Issue, Problem } from '../api/http.js'

/** Null is "no value". Numbers and JSON are text. An object's member that was left out is not in it. */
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
        field.fields.flatMap((each) => {
          const member = isRecord(value) ? value[each.name] : undefined
          const isLeftOut =
            member === undefined && (each.default ? !('value' in each.default) : each.optional)
          return isLeftOut ? [] : [[each.name, toDraft(each, member)]]
        }),
      )
    case 'json':
      return value === null ? null : JSON.stringify(value, null, 2)
    default:
      return typeof value === 'string' || typeof value === 'number' ? String(value) : null
  }
}

const isObjectDraft = (draft: Draft): boolean => draft === membersOf(draft)

/** What `from` has become by both changes. Where they differ on one value, `mine` holds. */
export function merged(from: Draft, mine: Draft, theirs: Draft): { draft: Draft; clashes: boolean } {
  if (sameDraft(from, mine)) return { draft: theirs, clashes: false }
  if (sameDraft(from, theirs)) return { draft: mine, clashes: false }
  if (![from, mine, theirs].every(isObjectDraft)) return { draft: mine, clashes: !sameDraft(mine, theirs) }
  const members = Object.keys({ ...membersOf(theirs), ...membersOf(mine) }).map((name) => {
    const of = (draft: Draft): Draft => membersOf(draft)[name] ?? null
    return { name, ...merged(of(from), of(mine), of(theirs)) }
  })
  return {
    draft: Object.fromEntries(members.map(({ name, draft }) => [name, draft])),
    clashes: members.some(({ clashes }) => clashes),
  }
}

const refusal = (path: Issue['path'], message: string): Problem =>
  new Problem({ detail: message, issues: [{ path, message }] })

/** JavaScript would round a whole number of more digits than it has, and make null of one that is too large. */
function exactNumber(text: string, path: Issue['path']): number {
  const number = Number(text)
  if (Number.isFinite(number) && (!/^-?\d+$/.test(text) || BigInt(text) === BigInt(number))) return number
  throw refusal(path, `${text.slice(0, 40)} cannot be stored exactly`)
}

function parseJson(text: string, path: Issue['path']): unknown {
  let value: unknown
  try {
    value = JSON.parse(text)
  } catch (thrown) {
    throw refusal(path, `This is not JSON. ${thrown instanceof Error ? thrown.message : ''}`)
  }
  for (const [token] of text.matchAll(/"(?:\\.|[^\\"])*"|-?\d[\d.eE+-]*/g))
    if (!token.startsWith('"')) exactNumber(token, path)
  return value
}

/** A field may insist on a number of digits after the seconds. */
function inPrecision(instant: string, pattern = ''): string {
  const spellings = [
    instant,
    ...['Z', '.0Z', '.00Z', '.000000Z', '.000000000Z'].map((end) => instant.replace('.000Z', end)),
    instant.replace(':00.000Z', 'Z'),
  ]
  return spellings.find((spelling) => new RegExp(pattern).test(spelling)) ?? instant
}

/** Gives undefined for what is to be left out. It refuses only what it cannot send as it was typed. */
export function fromDraft(field: Field, draft: Draft | undefined, path: Issue['path']): unknown {
  if (draft === undefined) return undefined
  if (draft === null) {
    if (field.nullable) return null
    return field.kind === 'string' && !field.optional && !field.default ? '' : undefined
  }
  if (field.kind === 'list')
    return itemsOf(draft).map((item, place) => fromDraft(field.item, item, [...path, place]))
  if (field.kind === 'object')
    return Object.fromEntries(
      field.fields.map((each) => [
        each.name,
        fromDraft(each, membersOf(draft)[each.name], [...path, each.name]),
      ]),
    )
  if (typeof draft !== 'string') return draft
  if (field.kind === 'json') return parseJson(draft, path)
  if (field.kind === 'date') return inPrecision(draft, field.pattern)
  return field.kind === 'integer' || field.kind === 'float' ? exactNumber(draft, path) : draft
}
