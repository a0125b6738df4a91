// A draft is a value as its input holds it. So what is half typed is kept, and what is not touched stays exact.
import type { Field } from '../../../routes/console/contract.js'
import { type Issue, Problem } from '../api/problem.js'

/** Null is "no value". Numbers, JSON and files are text. An object's member that was left out is not in it. */
export type Draft = null | string | boolean | Draft[] | { [name: string]: Draft }

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

export const mayBeEmpty = ({ nullable, optional }: Field): boolean => nullable || optional

export const membersOf = (draft: Draft): Record<string, Draft> =>
  typeof draft === 'object' && draft !== null && !Array.isArray(draft) ? draft : {}

export const itemsOf = (draft: Draft): Draft[] => (Array.isArray(draft) ? draft : [])

export const isChoice = ({ kind }: Field): boolean => ['enum', 'boolean', 'reference'].includes(kind)

export const isNumber = ({ kind }: Field): boolean => ['integer', 'float', 'decimal'].includes(kind)

export const isDate = (field: Field): boolean =>
  field.kind === 'date' || (field.kind === 'string' && field.format === 'date')

/** Text that is likely to run over several lines. */
export const isProse = (field: Field): boolean =>
  field.kind === 'string' &&
  field.format === undefined &&
  (field.maxLength === undefined
    ? /^(body|text|content|bio|summary)$|description$|notes?$|comment$|message$/i.test(field.name)
    : field.maxLength > 320)

export const isWide = (field: Field): boolean =>
  ['list', 'json', 'object', 'file'].includes(field.kind) ||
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
    case 'file':
      return isRecord(value) ? JSON.stringify(value) : null
    default:
      return typeof value === 'string' || typeof value === 'number' ? String(value) : null
  }
}

const refusal = (path: Issue['path'], message: string): Problem =>
  new Problem({ detail: message, issues: [{ path, message }] })

const digitsOf = (number: string): string => number.replace(/e.*|\D/gi, '').replace(/^0+|0+$/g, '')

/** JavaScript would round a number of more digits than it has, and make null of one that is too large. */
function exactNumber(text: string, path: Issue['path']): number {
  const number = Number(text)
  if (Number.isFinite(number) && digitsOf(text) === digitsOf(String(number))) return number
  throw refusal(path, `${text.slice(0, 40)} cannot be stored exactly`)
}

/** Some phones offer only a comma. It is the decimal point unless it could also mark thousands. */
export const withPoint = (typed: string): string =>
  typed.trim().replace(/^(?![-+]?[1-9]\d{0,2},\d{3}$)([-+]?\d*),(\d+)$/, '$1.$2')

/** Where three digits after the point cannot be meant, 1.500 is most likely 1500. */
function typedDigits(field: Field, typed: string, path: Issue['path']): string {
  const text = withPoint(typed)
  const isCoarse = field.kind === 'integer' || (field.kind === 'decimal' && (field.scale ?? 0) < 3)
  if (
    /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) &&
    !(isCoarse && /^[-+]?[1-9]\d{0,2}\.\d{3}$/.test(text))
  )
    return text
  throw refusal(path, 'Write a number without a mark for thousands, such as 1500 or 1.5')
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
  const needsText = field.kind === 'string' && field.minLength && !field.isSecret && path.length === 1
  if (needsText && draft !== '' && draft.trim() === '') throw refusal(path, 'This needs more than spaces')
  if (field.kind === 'json') return parseJson(draft, path)
  if (field.kind === 'file') return JSON.parse(draft)
  // A phone's keyboard adds a space to an address that it completes.
  if (field.kind === 'string' && field.format === 'email') return draft.trim()
  if (field.kind === 'date') return inPrecision(draft, field.pattern)
  if (field.kind === 'decimal') return typedDigits(field, draft, path)
  return isNumber(field) ? exactNumber(typedDigits(field, draft, path), path) : draft
}
