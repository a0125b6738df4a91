import type { VNode } from 'preact'
import type { Field } from '../../../routes/console/contract.js'
import { type Row, send } from '../api/http.js'
import { asProblem } from '../api/problem.js'
import { Form } from '../fields/form.js'
import { Value } from '../fields/value.js'
import { withdraw } from '../files/upload.js'
import { announce } from '../parts/toast.js'
import { bothOf, changeOf, shown, versionToSend } from '../typing/model.js'
import { type Edits, useEdits } from '../typing/use-edits.js'

const GONE = 404
const OVERTAKEN = 412

const WHY_NOT_SAVED: Partial<Record<number, string>> = {
  [GONE]: 'Not saved, as the record is gone. What you typed is still here: copy it before you leave',
  [OVERTAKEN]: 'Someone else changed this first. What you typed is still here: look it over, and save again',
}

export function useRecordEdits(fields: Field[], record: Row, key: string): Edits {
  const secret = { optional: true, description: 'Never shown. Leave it empty to keep it.' }
  return useEdits(
    fields.map((field) => (field.isSecret ? { ...field, ...secret } : field)),
    record,
    key,
  )
}

function FieldNote({ edits, field }: { edits: Edits; field: Field }): VNode | null {
  const { state } = edits
  const [change, both] = [changeOf(state, field), bothOf(state, field)]
  const choice = (text: string, choose: () => void): VNode => (
    <button type="button" class="link" onClick={choose}>
      {text}
    </button>
  )
  const drop = (): void => edits.drop([field.name])
  if (change?.isSetAside)
    return (
      <div class="note warn">
        The record has changed since you chose: <Value field={field} value={change.to} />{' '}
        {choice('Choose it again', () => edits.set(field, change.to))} {choice('Forget it', drop)}
      </div>
    )
  const { draft, clashes } = shown(state, field)
  if (field.kind === 'enum' && typeof draft === 'string' && field.offered?.includes(draft) === false)
    return <div class="note warn">You may no longer choose this. {choice('Undo', drop)}</div>
  if (!clashes) return null
  return (
    <div class="note warn">
      Someone else changed this to: <Value field={field} value={state.record[field.name]} />{' '}
      {both !== undefined &&
        choice('Keep both', () => {
          drop()
          edits.set(field, both)
        })}{' '}
      {choice('Use theirs', drop)}
      {state.seen === state.record.version && <p>Yours is not saved. To overwrite theirs, save again.</p>}
    </div>
  )
}

interface EditProps {
  url: string
  edits: Edits
  /** Gives the record as it is now. */
  reload: () => Promise<Row | undefined>
}

export function EditForm({ url, edits, reload }: EditProps): VNode {
  async function save(): Promise<void> {
    if (!edits.isDirty) {
      announce('Nothing has changed')
      return
    }
    const headers = { 'if-match': `"${String(versionToSend(edits.state, edits.fields))}"` }
    const changes = edits.changed()
    await edits.save(
      async () => {
        const answer = await send<Partial<Row> | undefined>('PATCH', url, changes, headers)
        // A program's own route may answer with something else.
        return typeof answer?.version === 'number' ? answer : reload()
      },
      async (thrown) => (asProblem(thrown).status === OVERTAKEN ? reload() : undefined),
    )
    announce('Saved')
    // The caller's rights may have changed with it.
    void reload()
  }

  function discard(): void {
    for (const field of edits.fields) withdraw(field, shown(edits.state, field).draft)
    edits.drop()
  }

  return (
    <Form
      edits={edits}
      deed="Save"
      onSubmit={save}
      explain={({ status = 0 }) => WHY_NOT_SAVED[status]}
      noteOn={(field) => <FieldNote edits={edits} field={field} />}
    >
      {edits.isDirty && (
        <>
          <button type="button" onClick={discard}>
            Discard
          </button>
          <span class="muted small">Not saved yet</span>
        </>
      )}
    </Form>
  )
}
