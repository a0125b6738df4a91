import type { VNode } from 'preact'
import type { Field } from '../../../routes/console/contract.js'
import { asProblem, type Row, send } from '../api/http.js'
import { Form } from '../fields/form.js'
import { useEdits } from '../fields/use-edits.js'
import { Value } from '../fields/value.js'
import { announce } from '../parts/toast.js'

const GONE = 404
const OVERTAKEN = 412

const WHY_NOT_SAVED: Partial<Record<number, string>> = {
  [GONE]: 'Not saved, as the record is gone. What you typed is still here: copy it before you leave',
  [OVERTAKEN]: 'Someone else changed this first. What you typed is still here: look it over, and save again',
}

interface EditProps {
  url: string
  fields: Field[]
  record: Row
  /** Gives the record as it is now. */
  reload: () => Promise<Row | undefined>
}

export function EditForm({ url, fields, record, reload }: EditProps): VNode {
  const asked = fields.map((field) =>
    field.isSecret
      ? { ...field, optional: true, description: 'Never shown. Leave it empty to keep it.' }
      : field,
  )
  const edits = useEdits(asked, record, url)

  async function save(): Promise<void> {
    if (!edits.isDirty) {
      announce('Nothing has changed')
      return
    }
    // Another's change to other fields is on the page already. One to the same field must be refused once, and seen.
    const version = asked.some(edits.clashes) ? edits.version : record.version
    await send('PATCH', url, edits.changed(), { 'if-match': `"${String(version)}"` }).catch(
      async (thrown: unknown) => {
        if (asProblem(thrown).status === OVERTAKEN) edits.takeIn((await reload())?.version ?? version)
        throw thrown
      },
    )
    await reload()
    edits.clear()
    announce('Saved')
  }

  return (
    <Form
      edits={edits}
      deed="Save"
      onSubmit={save}
      explain={({ status = 0 }) => WHY_NOT_SAVED[status]}
      noteOn={(field) =>
        edits.clashes(field) && (
          <div class="note warn">
            Someone else changed this to: <Value field={field} value={record[field.name]} />{' '}
            <button type="button" class="link" onClick={() => edits.revert(field)}>
              Use theirs
            </button>
          </div>
        )
      }
    >
      {edits.isDirty && (
        <>
          <button type="button" onClick={edits.clear}>
            Discard
          </button>
          <span class="muted small">Not saved yet</span>
        </>
      )}
    </Form>
  )
}
