import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { EntityView } from '../../../routes/console/contract.js'
import { loadPage } from '../api/records.js'
import { useAction } from '../api/use-action.js'
import { ProblemNote } from '../parts/problem-note.js'
import { ChangeMany, DeleteMany } from './dialogs.js'
import { MAX_SELECTED, type Selection } from './use-selection.js'

interface BarProps {
  entity: EntityView
  selection: Selection
  conditions: URLSearchParams
  total?: number
  onWritten: () => unknown
}

export function SelectionBar({
  entity,
  selection,
  conditions,
  total = Infinity,
  onWritten,
}: BarProps): VNode {
  const [Open, setOpen] = useState<typeof ChangeMany>()
  const { run, isBusy, problem } = useAction()
  const { rows, set } = selection
  const selectAll = async (): Promise<void> =>
    set((await loadPage(entity, conditions, MAX_SELECTED)).rows, true)
  const isTooMany = rows.length > MAX_SELECTED
  return (
    <div class="selection card actions" role="group" aria-label="Selection">
      <strong role="status">{rows.length} selected</strong>
      {total > rows.length && total <= MAX_SELECTED && (
        <button type="button" class="link" aria-busy={isBusy} onClick={() => run(selectAll)}>
          Select all {total}
        </button>
      )}
      <button type="button" class="link" onClick={() => set(rows, false)}>
        Select none
      </button>
      <span class="actions">
        {entity.served.includes('update') && (
          <button type="button" disabled={isTooMany} onClick={() => setOpen(() => ChangeMany)}>
            Change
          </button>
        )}
        {entity.served.includes('delete') && (
          <button type="button" class="danger" disabled={isTooMany} onClick={() => setOpen(() => DeleteMany)}>
            Delete
          </button>
        )}
      </span>
      {isTooMany && (
        <p class="muted small">
          Up to {MAX_SELECTED} go at once. To change more, export the list and import it again.
        </p>
      )}
      <ProblemNote problem={problem} />
      {Open && (
        <Open
          entity={entity}
          onWritten={onWritten}
          selection={selection}
          onClose={() => setOpen(undefined)}
        />
      )}
    </div>
  )
}
