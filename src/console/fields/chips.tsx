import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { entityNamed } from '../api/session.js'
import { Icon } from '../parts/icon.js'
import { type ControlProps, textOf } from './control.js'
import { itemsOf } from './drafts.js'
import { Picker } from './picker.js'
import { Reference } from './value.js'

/** The input for a list of short texts, or of references. `field` is that of one item. */
export function Chips({ field, draft, onChange, wiring }: ControlProps): VNode {
  const [typed, setTyped] = useState('')
  const items = itemsOf(draft).map(textOf)
  const add = (item: string | null): void => {
    if (item && !items.includes(item)) onChange([...items, item])
    setTyped('')
  }
  const remove = (place: number): void => {
    onChange(items.toSpliced(place, 1))
    document.getElementById(wiring.id)?.focus()
  }
  function onKeyDown(event: KeyboardEvent): void {
    if (event.key !== 'Enter' || event.isComposing) return
    event.preventDefault()
    add(typed)
  }
  return (
    <div class="chips-input">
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
        <Picker to={field.to} chosen="" onChoose={add} wiring={wiring} />
      ) : (
        <input
          {...wiring}
          dir="auto"
          autocomplete="off"
          placeholder="Type, then Enter"
          value={typed}
          onInput={({ currentTarget }) => setTyped(currentTarget.value)}
          onKeyDown={onKeyDown}
          onBlur={() => add(typed)}
        />
      )}
    </div>
  )
}
