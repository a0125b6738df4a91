import type { ComponentChildren, VNode } from 'preact'
import type { EntityView, Field } from '../../../routes/console/contract.js'
import { asProblem, newIdempotencyKey, type Row, send } from '../api/http.js'
import { draftPrefix } from '../api/session.js'
import { noteTitle } from '../api/titles.js'
import { Form } from '../fields/form.js'
import { useEdits } from '../fields/use-edits.js'
import { announce } from '../parts/toast.js'
import { inWords } from '../parts/words.js'

const MISMATCH = 'IDEMPOTENCY_MISMATCH'

interface CreateProps {
  entity: EntityView
  fields: Field[]
  /** Values that the form does not ask for. */
  given?: Record<string, string | string[]>
  deed: string
  takesFocus?: boolean
  onCreated: (row: Row) => unknown
  children?: ComponentChildren
}

export function CreateForm({ entity, fields, given = {}, onCreated, ...form }: CreateProps): VNode {
  const asked = fields.filter(({ name }) => !Object.hasOwn(given, name))
  const name = `new ${entity.name} ${JSON.stringify(given)}`
  const edits = useEdits(asked, {}, name)
  // A try that got no answer may have worked. So the next one has the same key, which lasts as long as the draft.
  const keyPlace = `${draftPrefix()}key of ${name}`

  async function create(): Promise<void> {
    const body = { ...edits.whole(), ...given }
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
    edits.clear()
    noteTitle(entity, row)
    announce(`${inWords(entity.name)} created`)
    onCreated(row)
  }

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
