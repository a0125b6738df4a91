import type { VNode } from 'preact'
import { useId } from 'preact/hooks'
import type { EntityView, Field } from '../../../routes/console/contract.js'
import { Control, fromLocalTime, textOf, toLocalTime } from '../fields/control.js'
import { Picker } from '../fields/picker.js'
import { inLowerWords, itemInWords } from '../parts/words.js'
import { isNumber, withPoint } from '../typing/drafts.js'
import { type Spelling, TRIMMED, useText } from '../typing/use-text.js'
import type { Condition } from './conditions.js'

const PAUSE_MS = 250

/** A change that comes of typing replaces the last step of the history. */
export type OnChange = (name: string, value: string, replace?: boolean) => void

const useInUrl = (
  name: string,
  value: string,
  onChange: OnChange,
  spelling: Spelling,
): ReturnType<typeof useText> =>
  useText(value, (next) => onChange(name, next, value !== ''), spelling, PAUSE_MS)

const isRange = (name: string): boolean => /_[gl]te$/.test(name)

/** A range of times is given in days. */
function spellingOf(field: Field, name: string): Spelling {
  if (isNumber(field)) return { ...TRIMMED, read: withPoint }
  if (field.kind !== 'date' || !isRange(name)) return TRIMMED
  return {
    read: (day) => day && fromLocalTime(`${day}T${name.endsWith('_lte') ? '23:59:59.999' : '00:00'}`),
    spell: (instant) => toLocalTime(instant).slice(0, 10),
  }
}

function choicesOf(field: Field): string[][] | undefined {
  const none = field.nullable ? [['null', 'None']] : []
  if (field.kind === 'enum')
    return [...field.values.map((value) => [value, itemInWords(field, value)]), ...none]
  return field.kind === 'boolean' ? [['true', 'Yes'], ['false', 'No'], ...none] : undefined
}

export function ConditionInput({
  field,
  name,
  label,
  query,
  onChange,
}: Condition & Omit<ListProps, 'entity'>): VNode {
  const id = useId()
  const value = query.get(name) ?? ''
  const [typed, setTyped] = useInUrl(name, value, onChange, spellingOf(field, name))
  const choices = choicesOf(field)
  const wiring = { id, placeholder: 'Any' }
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {choices ? (
        <select id={id} value={value} onChange={({ currentTarget }) => onChange(name, currentTarget.value)}>
          {[['', 'Any'], ...choices].map(([each, text]) => (
            <option key={each} value={each}>
              {text}
            </option>
          ))}
        </select>
      ) : field.kind === 'reference' ? (
        <Picker
          to={field.to}
          chosen={value}
          onChoose={(chosen) => onChange(name, chosen ?? '')}
          extra={field.nullable ? { id: 'null', title: 'None' } : undefined}
          wiring={wiring}
        />
      ) : field.kind === 'date' && isRange(name) ? (
        <input
          id={id}
          type="date"
          max="9999-12-31"
          value={typed}
          onInput={({ currentTarget }) => setTyped(currentTarget.value)}
        />
      ) : (
        <Control
          field={field.kind === 'string' ? { ...field, maxLength: 0 } : field}
          draft={typed}
          onChange={(draft) => setTyped(textOf(draft))}
          wiring={wiring}
        />
      )}
    </div>
  )
}

export interface ListProps {
  entity: EntityView
  query: URLSearchParams
  onChange: OnChange
}

export function Search({ entity, query, onChange }: ListProps): VNode {
  const [typed, setTyped] = useInUrl('search', query.get('search') ?? '', onChange, TRIMMED)
  return (
    <input
      type="search"
      dir="auto"
      aria-label="Search"
      placeholder={`Search ${entity.search.map(inLowerWords).join(', ')}`}
      value={typed}
      onInput={({ currentTarget }) => setTyped(currentTarget.value)}
    />
  )
}
