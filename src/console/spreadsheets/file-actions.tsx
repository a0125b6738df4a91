import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { EntityView } from '../../../routes/console/contract.js'
import { download } from '../api/download.js'
import { useAction } from '../api/use-action.js'
import { Dialog } from '../parts/dialog.js'
import { ProblemNote } from '../parts/problem-note.js'
import { announce } from '../parts/toast.js'
import { ImportDialog } from './import-dialog.js'

interface FileProps {
  entity: EntityView
  /** The list's conditions and its sort. */
  query: URLSearchParams
  onImported: () => unknown
}

export function FileActions({ entity, query, onImported }: FileProps): VNode {
  const [isImporting, setImporting] = useState(false)
  const { run, isBusy, problem, clear } = useAction()
  async function exportList(): Promise<void> {
    await download(`${entity.path}/export?${query.toString()}`, `${entity.slug}.csv`)
    announce(`Saved as ${entity.slug}.csv`)
  }
  return (
    <>
      {entity.served.includes('import') && (entity.create ?? entity.served.includes('update')) && (
        <button type="button" onClick={() => setImporting(true)}>
          Import
        </button>
      )}
      {entity.served.includes('export') && (
        <button type="button" aria-busy={isBusy} onClick={() => run(exportList)}>
          Export
        </button>
      )}
      {isImporting && (
        <ImportDialog entity={entity} onImported={onImported} onClose={() => setImporting(false)} />
      )}
      {problem && (
        <Dialog title="The export failed" onClose={clear}>
          <ProblemNote problem={problem} />
          <div class="actions end">
            <button type="button" onClick={clear}>
              Close
            </button>
          </div>
        </Dialog>
      )}
    </>
  )
}
