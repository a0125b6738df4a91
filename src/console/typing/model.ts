// Who owns what an input shows: the person who typed it, the stored record, or the URL. It knows no browser.
import type { Field } from '../../../routes/console/contract.js'
import { type Draft, isChoice, toDraft } from './drafts.js'
import { merged, sameDraft } from './merge.js'

export type Values = Record<string, unknown>

export interface Change {
  /** What was stored beneath it. */
  from: Draft
  to: Draft
  /** It is offered, and neither shown in its input nor sent. */
  isSetAside?: boolean
}

export type Changes = Record<string, Change>

/** What outlasts a reload. */
export interface Kept {
  changes: Changes
  /** Of the newest record that the page had. */
  version?: unknown
  /** The version that a save names while there is a clash, so that it is refused until the clash has been seen. */
  seen?: unknown
}

export interface Typing extends Omit<Kept, 'version'> {
  record: Values
  /** What the save under way holds. */
  sent?: Record<string, Draft>
}

const own = <Value>(values: Record<string, Value> | undefined, name: string): Value | undefined =>
  values && Object.hasOwn(values, name) ? values[name] : undefined

export const changeOf = ({ changes }: Typing, { name }: Field): Change | undefined => own(changes, name)

const storedIn = (record: Values, field: Field): Draft => toDraft(field, own(record, field.name))

const isSent = ({ sent }: Typing, { name }: Field): boolean => own(sent, name) !== undefined

function withChange(state: Typing, name: string, change?: Change): Typing {
  const others = Object.entries(state.changes).filter(([other]) => other !== name)
  return { ...state, changes: Object.fromEntries(change ? [...others, [name, change]] : others) }
}

/** What the field's input holds, and whether someone else has changed the field to something else. */
export function shown(state: Typing, field: Field): { draft: Draft; clashes: boolean } {
  const [change, stored] = [changeOf(state, field), storedIn(state.record, field)]
  if (!change || change.isSetAside) return { draft: stored, clashes: false }
  // Until the answer comes, a new stored value may be this very save.
  return isSent(state, field) ? { draft: change.to, clashes: false } : merged(change.from, change.to, stored)
}

export const isChanged = (state: Typing, field: Field): boolean =>
  !sameDraft(shown(state, field).draft, storedIn(state.record, field))

/** Takes in a record, unless a newer one is known. A change that it has come to hold is over, for good. */
export function receive(last: Typing, fields: Field[], record: Values): Typing {
  const isOlder = Number(record.version) < Number(last.record.version)
  let state = isOlder ? last : { ...last, record }
  for (const field of fields) {
    const change = changeOf(state, field)
    if (!change || change.isSetAside || isSent(state, field)) continue
    const { draft: to, clashes } = shown(state, field)
    const from = storedIn(state.record, field)
    if (!clashes) state = withChange(state, field.name, sameDraft(from, to) ? undefined : { from, to })
  }
  return state
}

/** In two versions that the page has missed, someone may have made the same choice and taken it back. */
export function begin(fields: Field[], record: Values, kept: Kept = { changes: {} }): Typing {
  let state = receive({ changes: kept.changes, seen: kept.seen, record }, fields, record)
  for (const field of Number(record.version) - Number(kept.version) > 1 ? fields.filter(isChoice) : []) {
    const change = changeOf(state, field)
    if (change && !shown(state, field).clashes)
      state = withChange(state, field.name, { ...change, isSetAside: true })
  }
  return state
}

export const keptOf = ({ changes, seen, record }: Typing): Kept => ({
  changes,
  seen,
  version: record.version,
})

export function type(state: Typing, field: Field, to: Draft): Typing {
  const [change, stored] = [changeOf(state, field), storedIn(state.record, field)]
  const isOpen = isSent(state, field)
  const hasBase = change && (isOpen || shown(state, field).clashes)
  // Back at where it began, it would count as no change, and theirs would take its place.
  const from = !hasBase ? stored : sameDraft(to, change.from) ? change.to : change.from
  const seen = Object.keys(state.changes).length > 0 ? state.seen : state.record.version
  return withChange(
    { ...state, seen },
    field.name,
    sameDraft(to, stored) && !isOpen ? undefined : { from, to },
  )
}

/** Where the clash is over a list: theirs, with what was added and removed here. */
export function bothOf(state: Typing, field: Field): Draft | undefined {
  const change = changeOf(state, field)
  const both = change && merged(change.from, change.to, storedIn(state.record, field), true)
  return both && !both.clashes && shown(state, field).clashes ? both.draft : undefined
}

export const drop = (state: Typing, names: string[]): Typing =>
  names.reduce((last, name) => withChange(last, name), state)

export const versionToSend = (state: Typing, fields: Field[]): unknown =>
  fields.some((field) => shown(state, field).clashes) ? state.seen : state.record.version

export const sending = (state: Typing, fields: Field[]): Typing => ({
  ...state,
  sent: Object.fromEntries(
    fields.filter((field) => isChanged(state, field)).map((field) => [field.name, shown(state, field).draft]),
  ),
})

/** The answer is the stored record. What was typed since the save began stays. */
export function saved(last: Typing, fields: Field[], answer: Values): Typing {
  let state: Typing = { ...last, sent: undefined }
  for (const field of fields) {
    const [change, sent] = [changeOf(last, field), own(last.sent, field.name)]
    if (change?.isSetAside) state = withChange(state, field.name)
    if (!change || sent === undefined) continue
    const further = sameDraft(change.to, sent) ? undefined : { from: storedIn(answer, field), to: change.to }
    state = withChange(state, field.name, further)
  }
  return receive(state, fields, answer)
}

/** `shownNow` is the record that the person gets to see with the refusal. The next save may overwrite that one. */
export function refused(state: Typing, fields: Field[], shownNow?: Values): Typing {
  const seen = shownNow?.version ?? state.seen
  return receive({ ...state, sent: undefined, seen }, fields, shownNow ?? state.record)
}

/** Text in an input, and the value that was last read from it, such as a parameter of the URL. */
export interface Text {
  typed: string
  value: string
}

/** The value wins only when something else has changed it, as Back does. Its own echo never touches the text. */
export const follow = (text: Text, value: string, spell: (value: string) => string): Text =>
  value === text.value ? text : { typed: spell(value), value }

export const settle = ({ typed }: Text, read: (typed: string) => string): Text => ({
  typed,
  value: read(typed),
})
