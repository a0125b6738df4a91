import { useState } from 'preact/hooks'
import type { Field } from '../../../routes/console/contract.js'
import { draftPrefix } from '../api/session.js'
import { type Draft, fromDraft, merged, sameDraft, toDraft } from './drafts.js'

/** For each field that was touched: what it held then, and what it holds now. */
type Changes = Record<string, { from: Draft; to: Draft } | undefined>

interface State {
  changes: Changes
  /** Of the record as its editor last took it in. */
  version?: unknown
}

export interface Edits {
  fields: Field[]
  isDirty: boolean
  version: unknown
  draftOf: (field: Field) => Draft
  set: (field: Field, draft: Draft) => void
  /** Someone else has changed the field too, to something else. */
  clashes: (field: Field) => boolean
  revert: (field: Field) => void
  /** For an update: only what has changed. */
  changed: () => Record<string, unknown>
  /** For a creation: all but what has a default and was left alone. */
  whole: () => Record<string, unknown>
  /** Says that the editor has been shown this version. */
  takeIn: (version: unknown) => void
  /** Forgets the changes as they were in this render. What was typed since then stays. */
  clear: () => void
}

function restore(key?: string): State {
  const text = key && sessionStorage.getItem(draftPrefix() + key)
  // Only `keep` writes it.
  return text ? (JSON.parse(text) as State) : { changes: {} }
}

function keep({ changes, version }: State, key: string, fields: Field[]): void {
  const kept = Object.entries(changes).filter(
    ([name, change]) => change && fields.some((field) => field.name === name && !field.isSecret),
  )
  try {
    if (kept.length === 0) sessionStorage.removeItem(draftPrefix() + key)
    else
      sessionStorage.setItem(
        draftPrefix() + key,
        JSON.stringify({ changes: Object.fromEntries(kept), version }),
      )
  } catch {
    // The storage is full. The page still has the changes.
  }
}

/** What has been typed over `record`, which may change beneath it. With a `key` it outlasts the page. */
export function useEdits(fields: Field[], record: Record<string, unknown> = {}, key?: string): Edits {
  const [held] = useState(() => ({ state: restore(key) }))
  const [, show] = useState(held.state)
  const update = (change: (last: State) => State): void => {
    show((held.state = change(held.state)))
    if (key) keep(held.state, key, fields)
  }

  const { changes, version } = held.state
  const stored = (field: Field): Draft => toDraft(field, record[field.name])
  const changeOf = ({ name }: Field): Changes[string] =>
    Object.hasOwn(changes, name) ? changes[name] : undefined
  const present = (field: Field): ReturnType<typeof merged> => {
    const change = changeOf(field)
    return change ? merged(change.from, change.to, stored(field)) : { draft: stored(field), clashes: false }
  }
  const draftOf = (field: Field): Draft => present(field).draft
  const isChanged = (field: Field): boolean => !sameDraft(draftOf(field), stored(field))
  const isDirty = fields.some(isChanged)
  const valueOf = (field: Field): unknown => fromDraft(field, draftOf(field), [field.name])
  const put = ({ name }: Field, change: Changes[string]): void =>
    update((last) => ({
      changes: { ...last.changes, [name]: change },
      version: isDirty ? version : record.version,
    }))

  return {
    fields,
    isDirty,
    version,
    draftOf,
    set(field, to) {
      // Without a clash, all that lay beneath has been shown.
      const from = present(field).clashes ? (changeOf(field)?.from ?? null) : stored(field)
      put(field, sameDraft(to, stored(field)) ? undefined : { from, to })
    },
    clashes: (field) => present(field).clashes,
    revert: (field) => put(field, undefined),
    changed: () =>
      Object.fromEntries(fields.filter(isChanged).map((field) => [field.name, valueOf(field) ?? null])),
    whole: () =>
      Object.fromEntries(
        fields
          .filter((field) => !field.default || isChanged(field) || Object.hasOwn(record, field.name))
          .map((field) => [field.name, valueOf(field)]),
      ),
    takeIn: (seen) => update((last) => ({ ...last, version: seen })),
    clear: () =>
      update((last) => ({
        version: last.version,
        changes: Object.fromEntries(
          Object.entries(last.changes)
            .filter(([name, change]) => change !== changes[name])
            .map(([name, change]) => [name, change && { ...change, from: changes[name]?.to ?? change.from }]),
        ),
      })),
  }
}
