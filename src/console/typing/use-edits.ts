import { useState } from 'preact/hooks'
import type { Field } from '../../../routes/console/contract.js'
import { type Draft, fromDraft } from './drafts.js'
import { keep, readKept } from './kept.js'
import * as model from './model.js'

export interface Edits {
  fields: Field[]
  state: model.Typing
  isDirty: boolean
  set: (field: Field, draft: Draft) => void
  /** By default, all of the fields. */
  drop: (names?: string[]) => void
  /** For an update: only what has changed. */
  changed: () => model.Values
  /** For a creation: all but what has a default and was left alone. */
  whole: () => model.Values
  /** `work` gives the stored record, if there is one. `afterRefusal` may give the record that is then shown. */
  save: (
    work: () => Promise<model.Values | undefined>,
    afterRefusal?: (thrown: unknown) => Promise<model.Values | undefined>,
  ) => Promise<void>
}

/** What has been typed over `record`, which may change beneath it. With a `key` it outlasts the page. */
export function useEdits(fields: Field[], record: model.Values = {}, key?: string): Edits {
  const [held] = useState(() => ({
    state: model.begin(fields, record, key === undefined ? undefined : readKept(key)),
    secrets: new Set<string>(),
  }))
  const [, show] = useState(held.state)
  for (const { name, isSecret } of fields)
    if (isSecret === true || /password|secret|token/i.test(name)) held.secrets.add(name)
  const hold = (state: model.Typing): model.Typing => {
    if (key !== undefined) keep(key, model.keptOf(model.drop(state, [...held.secrets])))
    return (held.state = state)
  }
  const update = (state: model.Typing): void => show(hold(state))
  const state = hold(model.receive(held.state, fields, record))

  const isChanged = (field: Field): boolean => model.isChanged(held.state, field)
  const valueOf = (field: Field): unknown =>
    fromDraft(field, model.shown(held.state, field).draft, [field.name])
  return {
    fields,
    state,
    isDirty: fields.some(isChanged),
    set: (field, draft) => update(model.type(held.state, field, draft)),
    drop: (names = fields.map(({ name }) => name)) => update(model.drop(held.state, names)),
    changed: () =>
      Object.fromEntries(fields.filter(isChanged).map((field) => [field.name, valueOf(field) ?? null])),
    whole: () =>
      Object.fromEntries(
        fields
          .filter((field) => !field.default || isChanged(field) || Object.hasOwn(record, field.name))
          .map((field) => [field.name, valueOf(field)]),
      ),
    async save(work, afterRefusal) {
      update(model.sending(held.state, fields))
      try {
        const answer = await work()
        update(model.saved(held.state, fields, answer ?? held.state.record))
      } catch (thrown) {
        const shownNow = await afterRefusal?.(thrown)
        update(model.refused(held.state, fields, shownNow))
        throw thrown
      }
    },
  }
}
