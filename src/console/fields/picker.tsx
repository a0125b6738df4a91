import type { VNode } from 'preact'
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks'
import type { EntityView } from '../../../routes/console/contract.js'
import { shortId } from '../api/records.js'
import { entityNamed } from '../api/session.js'
import { titleById } from '../api/titles.js'
import { useLoad } from '../api/use-load.js'
import { Icon } from '../parts/icon.js'
import { ProblemNote } from '../parts/problem-note.js'
import { inLowerWords } from '../parts/words.js'
import { type Candidate, Candidates } from './candidates.js'
import type { Wiring } from './control.js'

const PAUSE_MS = 150

interface PickerProps {
  to: string
  /** An id, or nothing. */
  chosen: string
  onChoose: (id: string | null) => void
  /** Offered before the records. */
  extra?: Candidate
  wiring: Wiring
}

/** Chooses a record by its title. Where the caller cannot list the records, it takes an id. */
export function Picker(props: PickerProps): VNode {
  const { to, chosen, onChoose, wiring } = props
  const entity = entityNamed(to)
  if (entity) return <Combobox {...props} entity={entity} />
  return (
    <input
      {...wiring}
      placeholder={`The id of a ${inLowerWords(to)}`}
      value={chosen}
      onInput={({ currentTarget }) => onChoose(currentTarget.value.trim() || null)}
    />
  )
}

function Combobox({ entity, chosen, onChoose, extra, wiring }: PickerProps & { entity: EntityView }): VNode {
  const [candidates, setCandidates] = useState<Candidates>()
  const [typed, setTyped] = useState<string>()
  const [asked, setAsked] = useState('')
  const [movedTo, setMovedTo] = useState<number>()
  /** Enter or Tab came before the matches did. */
  const [isAhead, setAhead] = useState(false)
  const list = useRef<HTMLUListElement>(null)
  const isOpen = candidates !== undefined
  const found = useLoad(`${String(isOpen)} ${asked}`, async () => candidates?.matching(asked))
  const isCurrent = !found.isLoading && asked === (typed ?? '')
  const options = [...(extra && !asked ? [extra] : []), ...(found.value ?? [])]
  // Until something is typed, Enter must keep what is chosen, also where that is not among the options.
  const isEmptied = typed?.trim() === ''
  const startsAt = typed === undefined ? options.findIndex(({ id }) => id === chosen) : isEmptied ? -1 : 0
  const active = movedTo ?? startsAt

  useEffect(() => {
    const timer = setTimeout(() => setAsked(typed ?? ''), typed ? PAUSE_MS : 0)
    return () => clearTimeout(timer)
  }, [typed])
  useEffect(() => list.current?.children[active]?.scrollIntoView({ block: 'nearest' }), [active])

  const open = (): void => {
    setCandidates(candidates ?? new Candidates(entity))
    setMovedTo(undefined)
    setAhead(false)
  }
  const close = (choice?: string | null): void => {
    if (choice !== undefined) onChoose(choice)
    setCandidates(undefined)
    setTyped(undefined)
  }
  const leave = (): void => close(isEmptied && chosen ? null : undefined)
  useEffect(() => {
    if (!isAhead || !isCurrent) return
    setAhead(false)
    if (options[startsAt]) close(options[startsAt].id)
    else setCandidates(undefined)
  }, [isAhead, isCurrent])
  function onBlur(): void {
    if (!typed || isEmptied) leave()
    else if (!isAhead) setCandidates(undefined)
  }
  function onKeyDown(event: KeyboardEvent): void {
    if (event.isComposing) return
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key]
    if (step && !isOpen) open()
    else if (step) setMovedTo((Math.max(active + step, -1) + options.length) % (options.length || 1))
    else if (isOpen && event.key === 'Escape') close()
    else if (!isOpen || (event.key !== 'Enter' && !(typed && event.key === 'Tab'))) return
    else if (movedTo === undefined && (!typed || isEmptied)) leave()
    else if (!isCurrent) setAhead(true)
    else if (options[active]) close(options[active].id)
    if (event.key !== 'Tab') event.preventDefault()
  }

  const title = chosen === extra?.id ? extra.title : chosen && titleById(entity, chosen)
  // A title that comes after the focus is selected too, so that typing replaces it.
  useLayoutEffect(() => {
    const input = document.activeElement
    if (typed === undefined && input instanceof HTMLInputElement && input.id === wiring.id) input.select()
  }, [title])
  const optionId = (place: number): string => `${wiring.id}-option-${place}`
  return (
    <div class="picker">
      <input
        placeholder={`Find ${inLowerWords(entity.plural)}…`}
        {...wiring}
        type="text"
        role="combobox"
        dir="auto"
        autocomplete="off"
        aria-autocomplete="list"
        aria-expanded={isOpen}
        aria-controls={`${wiring.id}-options`}
        aria-activedescendant={isOpen && options[active] ? optionId(active) : undefined}
        value={typed ?? (title === null ? shortId(chosen) : (title ?? ''))}
        onFocus={({ currentTarget }) => currentTarget.select()}
        onClick={open}
        onInput={({ currentTarget }) => {
          setTyped(currentTarget.value)
          open()
        }}
        onKeyDown={onKeyDown}
        // Text that has chosen nothing stays, and stops the form.
        ref={(input) => input?.setCustomValidity(typed ? 'Choose one from the list, or clear this' : '')}
        aria-invalid={wiring['aria-invalid'] === true || (Boolean(typed) && !isOpen)}
        onBlur={onBlur}
      />
      {chosen && (
        <button type="button" class="icon" aria-label="Clear" tabIndex={-1} onClick={() => close(null)}>
          <Icon name="close" />
        </button>
      )}
      {/* A press in here must not take the focus, which would close it. */}
      <div class="popup" hidden={!isOpen} onMouseDown={(event) => event.preventDefault()}>
        <ul ref={list} id={`${wiring.id}-options`} role="listbox" aria-label={entity.plural}>
          {isOpen &&
            options.map(({ id, title, detail, isDisabled }, place) => (
              <li
                key={id}
                id={optionId(place)}
                role="option"
                aria-selected={place === active}
                onClick={() => close(id)}
              >
                <bdi>{title}</bdi> {isDisabled && <span class="badge warn">Disabled</span>}{' '}
                {detail && <span class="muted small">{detail}</span>}
              </li>
            ))}
        </ul>
        <ProblemNote problem={found.problem} />
        {isOpen && options.length === 0 && !found.problem && (
          <p class="muted" role="status">
            {isCurrent ? 'Nothing matches. Try other words, or paste an id.' : 'Looking…'}
          </p>
        )}
      </div>
    </div>
  )
}
