import type { ComponentChildren, VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import type { EntityView, Field, Limits } from '../../../routes/console/contract.js'
import { newIdempotencyKey, OWN, type Row, send } from '../api/http.js'
import { asProblem } from '../api/problem.js'
import { offered } from '../api/records.js'
import { noteTitle } from '../api/titles.js'
import { useLoad } from '../api/use-load.js'
import { Form } from '../fields/form.js'
import { Loading } from '../parts/states.js'
import { fromDraft, toDraft } from '../typing/drafts.js'
import { keep, placeOf, readKept } from '../typing/kept.js'
import { isChanged, shown } from '../typing/model.js'
import { type Edits, useEdits } from '../typing/use-edits.js'
import { announce } from '../parts/toast.js'
import { inWords } from '../parts/words.js'

const MISMATCH = 'IDEMPOTENCY_MISMATCH'

const PAUSE_MS = 400

/** As JSON, the changed values that are whole enough to be sent. */
function readable({ fields, state }: Edits): string {
  const values = fields
    .filter((field) => !field.isSecret && isChanged(state, field))
    .flatMap((field) => {
      try {
        return [[field.name, fromDraft(field, shown(state, field).draft, [])]]
      } catch {
        return []
      }
    })
  return JSON.stringify(Object.fromEntries(values))
}

interface CreateProps {
  entity: EntityView
  fields: Field[]
  /** Values that the form does not ask for. */
  given?: Record<string, string | string[]>
  /** What its draft is kept under. */
  draftKey: string
  deed: string
  takesFocus?: boolean
  /** For a form that goes away. What is typed while the record is being made moves to the draft under this key. */
  nextKey?: (row: Row) => string
  onCreated: (row: Row) => unknown
  children?: ComponentChildren
}

export function CreateForm({
  entity,
  fields,
  given = {},
  draftKey,
  nextKey,
  onCreated,
  ...form
}: CreateProps): VNode {
  // A rule on one field may look at the others, so it is asked again as they change.
  const [values, setValues] = useState('{}')
  const isGuarded = entity.guarded.length > 0
  const limits = useLoad(values, async () =>
    isGuarded
      ? send<Limits>('POST', `${OWN}/data/limits/${entity.name}`, { ...JSON.parse(values), ...given })
      : undefined,
  )
  const asked = fields.filter(({ name }) => !Object.hasOwn(given, name))
  const edits = useEdits(limits.value ? offered(asked, limits.value) : asked, {}, draftKey)
  const typed = isGuarded ? readable(edits) : values
  useEffect(() => {
    const timer = setTimeout(() => setValues(typed), PAUSE_MS)
    return () => clearTimeout(timer)
  }, [typed])
  // A try that got no answer may have worked. So the next one has the same key, which lasts as long as the draft.
  const keyPlace = placeOf(`key of ${draftKey}`)

  async function post(body: object): Promise<Row> {
    const key = sessionStorage.getItem(keyPlace) ?? newIdempotencyKey()
    sessionStorage.setItem(keyPlace, key)
    const row = await send<Row>('POST', entity.path, body, { 'idempotency-key': key }).catch(
      (thrown: unknown) => {
        const { status = 503 } = asProblem(thrown)
        if (status < 502 && status !== 401 && status !== 429) sessionStorage.removeItem(keyPlace)
        throw thrown
      },
    )
    sessionStorage.removeItem(keyPlace)
    return row
  }

  async function create(): Promise<void> {
    const posting = post({ ...edits.whole(), ...given })
    await edits.save(() => posting.then(() => undefined))
    const row = await posting
    if (nextKey) {
      const later = Object.entries(readKept(draftKey)?.changes ?? {}).flatMap(([name, { to }]) => {
        const field = fields.find((each) => each.name === name)
        return field ? [[name, { from: toDraft(field, row[name]), to }] as const] : []
      })
      keep(nextKey(row), { changes: Object.fromEntries(later), version: row.version, seen: row.version })
      edits.drop()
    }
    noteTitle(entity, row)
    announce(`${inWords(entity.name)} created`)
    onCreated(row)
  }

  if (isGuarded && limits.isLoading && !limits.value && values === '{}') return <Loading />
  return (
    <Form
      {...form}
      edits={edits}
      onSubmit={create}
      explain={({ code }) =>
        code === MISMATCH
          ? 'An earlier try that got no answer did work, with other values. Send again to make another'
          : undefined
      }
    />
  )
}
