import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { OperationView } from '../../../routes/console/contract.js'
import { caller } from '../api/session.js'
import { Dialog } from '../parts/dialog.js'
import { inWords } from '../parts/words.js'
import { OperationForm } from './operation-form.js'

/** A button for each operation on the entity, which opens its form. */
export function RecordOperations({
  entity,
  id,
  page,
  onDone,
}: {
  entity: string
  id: string
  /** What its drafts are kept under. */
  page: string
  onDone: () => unknown
}): VNode {
  const [open, setOpen] = useState<OperationView>()
  const close = (): void => setOpen(undefined)
  return (
    <>
      {caller.value?.operations
        .filter(({ on }) => on === entity)
        .map((operation) => (
          <button key={operation.name} type="button" onClick={() => setOpen(operation)}>
            {inWords(operation.name)}
          </button>
        ))}
      {open && (
        <Dialog title={inWords(open.name)} onClose={close}>
          <OperationForm operation={open} given={{ id }} draftKey={`${page}${open.name} `} onDone={onDone}>
            <button type="button" onClick={close}>
              Close
            </button>
          </OperationForm>
        </Dialog>
      )}
    </>
  )
}
