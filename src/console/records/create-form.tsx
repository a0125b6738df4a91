import type { ComponentChildren, VNode } from 'preact'
import { useRef } from 'preact/hooks'
import type { EntityView, Field } from '../../../routes/console/contract.js'
import { asProblem, newIdempotencyKey, type Row, send } from '../api/http.js'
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
  const edits = useEdits(
    asked,
    {},
    { key: `new ${entity.name} ${JSON.stringify(given)}`, fields: entity.shown },
  )
  // A try that got no answer may have worked, so the next one has the same key.
  const key = useRef<string>(undefined)

  async function create(): Promise<void> {
    const headers = { 'idempotency-key': (key.current ??= newIdempotencyKey()) }
    const row = await send<Row>('POST', entity.path, { ...edits.whole(), ...given }, headers).catch(
      (thrown: unknown) => {
        const { status = 503 } = asProblem(thrown)
        if (status < 502 && status !== 401 && status !== 429) key.current = undefined
        throw thrown
      },
    )
    key.current = undefined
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
          ? 'The earlier try did work, without your latest changes. Sending again makes a second one'
          : undefined
      }
    />
  )
}
