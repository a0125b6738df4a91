import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { EntityView } from '../../../routes/console/contract.js'
import { bodyOf, exchange, newIdempotencyKey } from '../api/http.js'
import { useAction } from '../api/use-action.js'
import { useLoad } from '../api/use-load.js'
import { Dialog } from '../parts/dialog.js'
import { ProblemNote } from '../parts/problem-note.js'
import { announce } from '../parts/toast.js'
import { counted, inLowerWords } from '../parts/words.js'
import { Choice, Faults, QUESTIONS } from './faults.js'

interface Counts {
  created: number
  changed: number
  unchanged: number
}

/** A copy of the file, so that what is imported is what was checked. */
interface Chosen {
  bytes: Blob
  type: string
  id: string
}

async function post(
  entity: EntityView,
  { bytes, type }: Chosen,
  query: string,
  headers = {},
): Promise<Counts> {
  const response = await exchange('POST', `${entity.path}/import?${query}`, bytes, {
    'content-type': type,
    ...headers,
  })
  const { created, updated } = await bodyOf<{ created: number; updated: number }>(response)
  const unchanged = Number(response.headers.get('x-unchanged-count'))
  return { created, changed: updated - unchanged, unchanged }
}

const inWords = ({ created, changed, unchanged }: Counts): string =>
  `${created.toLocaleString()} new, ${changed.toLocaleString()} changed, ${unchanged.toLocaleString()} unchanged`

export function ImportDialog({
  entity,
  onImported,
  onClose,
}: {
  entity: EntityView
  onImported: () => unknown
  onClose: () => void
}): VNode {
  const [file, setFile] = useState<Chosen>()
  const [options, setOptions] = useState<[string, string][]>([])
  const { run, isBusy, problem, clear } = useAction()
  const query = new URLSearchParams([
    ...options.filter(([, value]) => value !== ''),
    ['timeZone', Intl.DateTimeFormat().resolvedOptions().timeZone],
  ])
  const asked = `${file?.id ?? ''} ${query.toString()}`
  const trial = useLoad(
    asked,
    async () =>
      file && {
        counts: await post(entity, file, `${query.toString()}&dryRun=true`),
        key: newIdempotencyKey(),
      },
  )
  const found = trial.isLoading || trial.problem ? undefined : trial.value
  const total = found ? found.counts.created + found.counts.changed : 0

  function change(name: string, value: string): void {
    clear()
    setOptions((all) => [...all.filter(([each]) => each !== name || name === 'ignore'), [name, value]])
  }
  async function choose(input: HTMLInputElement): Promise<void> {
    const [chosen] = input.files ?? []
    const bytes = chosen && new Blob([await chosen.arrayBuffer()])
    const isExport = /^(\{"id":|"?id"?[,;\t])/.test((await bytes?.slice(0, 20).text()) ?? '')
    setOptions((all) => [
      all.find(([name, value]) => name === 'match' && value !== '') ?? ['match', isExport ? 'id' : ''],
      ['strict', 'true'],
    ])
    setFile(
      bytes && {
        bytes,
        id: newIdempotencyKey(),
        type: /\.(ndjson|jsonl?)$/i.test(chosen.name) ? 'application/x-ndjson' : 'text/csv',
      },
    )
  }
  async function store(): Promise<void> {
    if (!file || !found) return
    // A try that got no answer may have worked, so the next one has the same key.
    announce(
      `Imported: ${inWords(await post(entity, file, query.toString(), { 'idempotency-key': found.key }))}`,
    )
    onImported()
    onClose()
  }

  const shown = problem ?? trial.problem
  const matches = Object.fromEntries(
    ['id', ...entity.keys].map((key) => [key, `Update by ${key.split(',').map(inLowerWords).join(' and ')}`]),
  )
  const isAsked = (name: string): boolean =>
    (name === 'strict' ? file !== undefined && !query.has(name) : query.has(name)) ||
    shown?.issues.some(({ details }) => details?.option === name) === true
  const questions = Object.entries(QUESTIONS).filter(([name]) => isAsked(name))
  return (
    <Dialog title={`Import ${inLowerWords(entity.plural)}`} onClose={isBusy ? undefined : onClose}>
      <div class="field">
        <label for="import-file">A CSV or JSON Lines file</label>
        <input
          id="import-file"
          type="file"
          accept=".csv,.tsv,.txt,.ndjson,.jsonl"
          disabled={isBusy}
          // Or the same file, once corrected, would be no change.
          onClick={({ currentTarget }) => (setFile(undefined), (currentTarget.value = ''))}
          onChange={({ currentTarget }) => run(() => choose(currentTarget))}
        />
        <p class="muted small">
          A header row names the fields, as in an export. A time without a zone is in yours.
        </p>
      </div>
      {[
        ['match', { label: 'Existing records', none: 'Add every row as new', choices: matches }] as const,
        ...questions,
      ].map(([name, question]) => (
        <Choice
          key={name}
          {...question}
          value={query.get(name) ?? ''}
          onChange={(value) => change(name, value)}
        />
      ))}
      {query.has('ignore') && <p class="muted">Left out: {query.getAll('ignore').join(', ')}</p>}
      <div role="status">
        {file && trial.isLoading && <p class="muted">Checking the file…</p>}
        {found && !shown && (
          <p class="note good">The file is sound: {inWords(found.counts)}. Nothing is stored yet.</p>
        )}
      </div>
      {shown?.code === 'VALIDATION_FAILED' ? (
        <Faults problem={shown} onIgnore={(column) => change('ignore', column)} />
      ) : (
        <ProblemNote problem={shown} />
      )}
      <div class="actions end">
        <button type="button" disabled={isBusy} onClick={onClose}>
          Cancel
        </button>
        <button
          type="button"
          class="solid"
          disabled={total === 0}
          aria-busy={isBusy}
          onClick={() => run(store)}
        >
          Import {total > 0 && counted(total, entity)}
        </button>
      </div>
    </Dialog>
  )
}
