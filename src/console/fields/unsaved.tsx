// What was typed, and has no form any more: the right to save it is gone, or the record is.
import type { VNode } from 'preact'
import { useId, useState } from 'preact/hooks'
import { inWords } from '../parts/words.js'
import type { Draft } from '../typing/drafts.js'
import { keep, keysUnder, readKept } from '../typing/kept.js'
import type { Change } from '../typing/model.js'

function asText(draft: Draft): string {
  if (typeof draft === 'string' || draft === null) return draft ?? ''
  return Array.isArray(draft) ? draft.map(asText).join('\n') : JSON.stringify(draft, null, 2)
}

interface UnsavedProps {
  changes: [name: string, change: Change][]
  onDiscard: () => void
}

export function Unsaved({ changes, onDiscard }: UnsavedProps): VNode | null {
  const id = useId()
  if (changes.length === 0) return null
  return (
    <div class="note warn unsaved">
      <p role="alert">
        What you typed cannot be saved, as you can no longer change this. Copy what you want to keep.
      </p>
      {changes.map(([name, { to }], place) => (
        <div key={place} class="field">
          <label for={`${id}-${place}`}>{inWords(name)}, as you typed it</label>
          <textarea id={`${id}-${place}`} dir="auto" readOnly value={asText(to)} />
        </div>
      ))}
      <div class="actions">
        <button type="button" onClick={onDiscard}>
          Discard it
        </button>
      </div>
    </div>
  )
}

/** The drafts whose keys begin with `start`. */
export function UnsavedUnder({ start }: { start: string }): VNode {
  const [, setDiscarded] = useState<string[]>()
  const keys = keysUnder(start)
  function discard(): void {
    for (const key of keys) keep(key)
    setDiscarded(keys)
  }
  return (
    <Unsaved
      changes={keys.flatMap((key) => Object.entries(readKept(key)?.changes ?? {}))}
      onDiscard={discard}
    />
  )
}
