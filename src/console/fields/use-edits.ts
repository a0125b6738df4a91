import { useState } from 'preact/hooks'
import type { Field } from '../../../routes/console/contract.js'
import { draftPrefix } from '../api/session.js'
import { type Draft, fromDraft, sameDraft, toDraft } from './drafts.js'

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

/** A key under which the changes outlast the page, as for a login at an identity provider. */
export interface Keeping {
  key: string
  /** Those that may be stored, which a password may not. */
  fields: Field[]
}

function restore(keeping?: Keeping): State {
  const text = keeping && sessionStorage.getItem(draftPrefix() + keeping.key)
  // Only `keep` writes it.
  return text ? (JSON.parse(text) as State) : { changes: {} }
}

function keep({ changes, version }: State, { key, fields }: Keeping): void {
  const kept = Object.entries(changes).filter(
    ([name, change]) => change && fields.some((field) => field.name === name),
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

/** What has been typed over `record`, which may change beneath it. */
export function useEdits(fields: Field[], record: Record<string, unknown> = {}, keeping?: Keeping): Edits {
  const [held] = useState(() => ({ state: restore(keeping) }))
  const [, show] = useState(held.state)
  const update = (change: (last: State) => State): void => {
    show((held.state = change(held.state)))
    if (keeping) keep(held.state, keeping)
  }

  const { changes, version } = held.state
  const stored = (field: Field): Draft => toDraft(field, record[field.name])
  const changeOf = ({ name }: Field): Changes[string] =>
    Object.hasOwn(changes, name) ? changes[name] : undefined
  const draftOf = (field: Field): Draft => {
    const change = changeOf(field)
    return change ? change.to : stored(field)
  }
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
      const { from } = changeOf(field) ?? { from: stored(field) }
      put(field, sameDraft(to, stored(field)) ? undefined : { from, to })
    },
    clashes: (field) => isChanged(field) && !sameDraft(changeOf(field)?.from ?? null, stored(field)),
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
