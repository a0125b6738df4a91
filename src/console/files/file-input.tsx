import type { VNode } from 'preact'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import type { Field } from '../../../routes/console/contract.js'
import { Icon } from '../parts/icon.js'
import { ProblemNote } from '../parts/problem-note.js'
import { labelOf } from '../parts/words.js'
import { type Draft, itemsOf, mayBeEmpty } from '../typing/drafts.js'
import { type FileField, isFile, ShownFile, sizeInWords } from './shown-file.js'
import { withdraw } from './upload.js'
import { type Transfer, useUploads } from './use-uploads.js'

interface FileProps {
  field: Field
  item: FileField
  draft: Draft
  onChange: (draft: Draft) => void
}

const Remove = ({ label, onClick }: { label: string; onClick: () => void }): VNode => (
  <button type="button" class="icon" aria-label={label} onClick={onClick}>
    <Icon name="close" />
  </button>
)

function Progress({ transfer, onDrop }: { transfer: Transfer; onDrop: () => void }): VNode {
  const { file, share, problem } = transfer
  return (
    <li>
      {problem ? (
        <ProblemNote problem={problem} message={`${file.name} was not added. ${problem.message}`} />
      ) : (
        <label class="file">
          <bdi>{file.name}</bdi> <progress value={share} />
        </label>
      )}
      <Remove label={`${problem ? 'Dismiss' : 'Cancel'} ${file.name}`} onClick={onDrop} />
    </li>
  )
}

/** Files that are dropped or pasted anywhere in a form go to the field that they are over, or else to its first. */
function useArrivals(zone: { current: HTMLElement | null }, add: (files: File[]) => void): boolean {
  const [isOver, setOver] = useState(false)
  useLayoutEffect(() => {
    const form = zone.current?.closest('form')
    const isMine = ({ target }: Event): boolean => {
      const near = target instanceof Element ? target : undefined
      const own = near?.closest('.field')?.querySelector('.files')
      return (own ?? (near?.closest('form, dialog') ?? document).querySelector('.files')) === zone.current
    }
    const take = (event: Event, data: DataTransfer | null): void => {
      setOver(false)
      if (!data?.files.length || !isMine(event)) return
      event.preventDefault()
      add([...data.files])
    }
    const stop = new AbortController()
    const options = { signal: stop.signal }
    // A spreadsheet's cells come with a picture of themselves, and it is their text that is meant.
    const onPaste = (event: ClipboardEvent): void => {
      const isText =
        event.clipboardData?.types.includes('text/plain') &&
        document.activeElement?.matches('textarea, input:not([type=file])')
      if (!isText) take(event, event.clipboardData)
    }
    const onOver = (event: DragEvent): void => {
      const isFiles = event.dataTransfer?.types.includes('Files') === true && isMine(event)
      if (isFiles) event.preventDefault()
      setOver(isFiles)
    }
    document.addEventListener('paste', onPaste, options)
    form?.addEventListener('dragover', onOver, options)
    form?.addEventListener('dragleave', () => setOver(false), options)
    form?.addEventListener('drop', (event) => take(event, event.dataTransfer), options)
    return () => stop.abort()
  })
  return isOver
}

/** One file or a list of them. Each is uploaded at once, and the record takes it when the form is saved. */
export function FileInput({ field, item, draft, onChange }: FileProps): VNode {
  const [zone, input] = [useRef<HTMLDivElement>(null), useRef<HTMLInputElement>(null)]
  const isList = field.kind === 'list'
  const drafts = isList ? itemsOf(draft) : draft === null ? [] : [draft]
  const { transfers, add, drop } = useUploads(item, (file) => {
    if (!isList) withdraw(item, draft)
    onChange(isList ? [...drafts, JSON.stringify(file)] : JSON.stringify(file))
  })
  const take = (files: File[]): void => add(isList ? files : files.slice(0, 1))
  const isOver = useArrivals(zone, take)
  const isBusy = transfers.some(({ problem }) => !problem)
  // The form does not submit while an input has such a message.
  useLayoutEffect(
    () => input.current?.setCustomValidity(isBusy ? 'Wait for the upload, or cancel it' : ''),
    [isBusy],
  )

  const rows = drafts.map((each, place) => {
    const file: unknown = typeof each === 'string' ? JSON.parse(each) : null
    if (!isFile(file)) return null
    const remove = (): void => {
      onChange(isList ? drafts.toSpliced(place, 1) : null)
      input.current?.focus()
      withdraw(item, each)
    }
    return (
      <li key={`${file.id} ${String(place)}`}>
        <ShownFile field={item} file={file} />
        {(isList || mayBeEmpty(field)) && <Remove label={`Remove ${file.name}`} onClick={remove} />}
      </li>
    )
  })
  return (
    <div ref={zone} class={`files${isOver ? ' over' : ''}`}>
      {rows.length + transfers.length > 0 && (
        <ul>
          {rows}
          {transfers.map((transfer, place) => (
            <Progress key={place} transfer={transfer} onDrop={() => drop(transfer)} />
          ))}
        </ul>
      )}
      <div class="actions">
        <label class="button">
          <input
            ref={input}
            type="file"
            name={field.name}
            aria-label={labelOf(field)}
            multiple={isList}
            accept={item.accept?.join()}
            onChange={({ currentTarget }) => {
              take([...(currentTarget.files ?? [])])
              currentTarget.value = ''
            }}
          />
          {isList ? 'Add files' : drafts.length > 0 ? 'Replace' : 'Choose a file'}
        </label>
        <span class="muted small">or drop or paste here. Up to {sizeInWords(item.maxBytes)}.</span>
      </div>
    </div>
  )
}
