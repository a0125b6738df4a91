import type { VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import { entityNamed } from '../api/session.js'
import { Icon } from '../parts/icon.js'
import { type ControlProps, textOf } from './control.js'
import { itemsOf } from '../typing/drafts.js'
import { Picker } from './picker.js'
import { Reference } from './value.js'

/** The input for a list of short texts, or of references. `field` is that of one item. */
export function Chips({ field, draft, onChange, wiring }: ControlProps): VNode {
  // Text in the input is the draft's last item already. So leaving the input changes nothing, and moves no button.
  const [text, setText] = useState('')
  const all = itemsOf(draft).map(textOf)
  const isItem = text.trim() !== '' && all.at(-1) === text
  const typed = isItem || text.trim() === '' ? text : ''
  const items = isItem ? all.slice(0, -1) : all
  const box = useRef<HTMLDivElement>(null)
  useEffect(() => box.current?.closest('form')?.addEventListener('submit', () => setText('')), [])

  function change(kept: string[], last: string): void {
    setText(last)
    onChange(last.trim() === '' ? kept : [...kept, last])
  }
  const remove = (place: number): void => {
    change(items.toSpliced(place, 1), typed)
    document.getElementById(wiring.id)?.focus()
  }
  function onKeyDown(event: KeyboardEvent): void {
    if (event.key !== 'Enter' || event.isComposing) return
    event.preventDefault()
    setText('')
  }
  return (
    <div ref={box} class="chips-input">
      {items.map((item, place) => (
        <span key={`${place} ${item}`} class="chip">
          <span id={`${wiring.id}-${place}`}>
            {field.kind === 'reference' ? <Reference to={field.to} id={item} isPlain /> : <bdi>{item}</bdi>}
          </span>
          <button
            type="button"
            class="icon"
            aria-label="Remove"
            aria-describedby={`${wiring.id}-${place}`}
            onClick={() => remove(place)}
          >
            <Icon name="close" />
          </button>
        </span>
      ))}
      {field.kind === 'reference' && entityNamed(field.to) ? (
        <Picker to={field.to} chosen="" onChoose={(id) => id && onChange([...items, id])} wiring={wiring} />
      ) : (
        <input
          {...wiring}
          dir="auto"
          autocomplete="off"
          placeholder="Type, then Enter"
          value={typed}
          onInput={({ currentTarget }) => change(items, currentTarget.value)}
          onKeyDown={onKeyDown}
          enterkeyhint="enter"
        />
      )}
    </div>
  )
}
