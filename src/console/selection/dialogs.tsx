import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { EntityView, Field } from '../../../routes/console/contract.js'
import { BASE, send } from '../api/http.js'
import { asProblem, Problem } from '../api/problem.js'
import { titleOf } from '../api/records.js'
import { Form } from '../fields/form.js'
import { Confirm, Dialog } from '../parts/dialog.js'
import { plainly } from '../parts/messages.js'
import { announce } from '../parts/toast.js'
import { counted, labelOf } from '../parts/words.js'
import { consequence, fateOf } from '../records/delete-dialog.js'
import { useEdits } from '../typing/use-edits.js'
import type { Selection } from './use-selection.js'

const NAMES_SHOWN = 5
const GONE = 404
const OVERTAKEN = 412

interface ManyProps {
  entity: EntityView
  selection: Selection
  onWritten: () => unknown
  onClose: () => void
}

/** One transaction. A record that has gone meanwhile is passed over, and one that has changed stops it. */
async function writeAll(
  { entity, selection, onWritten }: ManyProps,
  method: 'PATCH' | 'DELETE',
  body?: object,
): Promise<void> {
  let { rows } = selection
  while (rows.length > 0)
    try {
      await send(
        'POST',
        `${BASE}/api/batch`,
        rows.map(({ id, version }) => ({
          method,
          url: `${entity.path}/${id}`,
          body,
          headers: { 'if-match': `"${version}"` },
        })),
      )
      break
    } catch (thrown) {
      const { index = -1, status, code, message, issues, requestId } = asProblem(thrown)
      const row = rows[index]
      if (!row) throw thrown
      const isLast = selection.rows.length === 1
      if (status === OVERTAKEN && !isLast) selection.set([row], false)
      const cause =
        status === OVERTAKEN
          ? `It has changed since you selected it${isLast ? '. Select it anew' : ', and is no longer selected'}`
          : plainly(message)
      const detail = `Nothing was changed. ${titleOf(entity, row)}: ${cause}`
      if (status !== GONE) throw new Problem({ code, issues, detail }, status, requestId)
      rows = rows.filter((each) => each !== row)
    }
  const gone = selection.rows.length - rows.length
  // A delete may itself take another of the selected records with it.
  announce(
    method === 'DELETE'
      ? `${counted(selection.rows.length, entity)} deleted`
      : `${counted(rows.length, entity)} changed${gone > 0 ? `, and ${gone} had gone` : ''}`,
  )
  selection.set(selection.rows, false)
  onWritten()
}

function FieldForm({ field, ...props }: ManyProps & { field: Field }): VNode {
  const edits = useEdits([field])
  return (
    <Form
      edits={edits}
      deed={`Change ${counted(props.selection.rows.length, props.entity)}`}
      onSubmit={() => writeAll(props, 'PATCH', { [field.name]: edits.whole()[field.name] ?? null })}
    >
      <button type="button" onClick={props.onClose}>
        Cancel
      </button>
    </Form>
  )
}

export function ChangeMany(props: ManyProps): VNode {
  const { entity, selection, onClose } = props
  // No two records can have one unique value.
  const fields = entity.update.filter(({ name, isSecret }) => !isSecret && !entity.keys.includes(name))
  const [field, setField] = useState(fields.find(({ kind }) => kind === 'enum') ?? fields[0])
  return (
    <Dialog title={`Change ${counted(selection.rows.length, entity)}`} onClose={onClose}>
      <div class="field">
        <label for="field-to-change">Field</label>
        <select
          id="field-to-change"
          value={field?.name}
          onChange={({ currentTarget }) => setField(fields.find(({ name }) => name === currentTarget.value))}
        >
          {fields.map((each) => (
            <option key={each.name} value={each.name}>
              {labelOf(each)}
            </option>
          ))}
        </select>
        <p class="muted small">The value below takes the place of what each has now.</p>
      </div>
      {field && <FieldForm key={field.name} {...props} field={field} />}
    </Dialog>
  )
}

export function DeleteMany(props: ManyProps): VNode {
  const { entity, selection, onClose } = props
  const { length } = selection.rows
  return (
    <Confirm
      title={`Delete ${counted(length, entity)}?`}
      deed="Delete"
      onConfirm={() => writeAll(props, 'DELETE')}
      onClose={onClose}
    >
      <p>
        {selection.rows.slice(0, NAMES_SHOWN).map((row, place) => (
          <strong key={row.id}>
            {place > 0 && ', '}
            <bdi>{titleOf(entity, row)}</bdi>
          </strong>
        ))}
        {length > NAMES_SHOWN && ` and ${length - NAMES_SHOWN} more`} {fateOf(entity)}
      </p>
      {entity.dependents.length > 0 && (
        <p>For each one: {entity.dependents.map((each) => consequence(each)).join(' ')}</p>
      )}
    </Confirm>
  )
}
