import type { VNode } from 'preact'
import { useEffect, useId, useState } from 'preact/hooks'
import type { EntityView, Field } from '../../../routes/console/contract.js'
import { takes } from '../api/records.js'
import { Control, textOf, toLocalTime } from '../fields/control.js'
import { Picker } from '../fields/picker.js'
import { inLowerWords, labelOf } from '../parts/words.js'
import { Link, listUrl } from '../shell/router.js'

const PAUSE_MS = 250

/** A change that comes of typing replaces the last step of the history. */
type OnChange = (name: string, value: string, replace?: boolean) => void

/** Text that follows the URL, and that the URL follows after a pause. */
function useTyped(name: string, inUrl: string, onChange: OnChange): [string, (text: string) => void] {
  const [typed, setTyped] = useState(inUrl)
  useEffect(() => setTyped((text) => (text.trim() === inUrl ? text : inUrl)), [inUrl])
  useEffect(() => {
    if (typed.trim() === inUrl.trim()) return undefined
    const timer = setTimeout(() => onChange(name, typed.trim(), inUrl !== ''), PAUSE_MS)
    return () => clearTimeout(timer)
  }, [typed])
  return [typed, setTyped]
}

interface ConditionProps {
  field: Field
  /** The parameter's. */
  name: string
  label: string
  query: URLSearchParams
  onChange: OnChange
}

function choicesOf(field: Field): string[][] | undefined {
  const none = field.nullable ? [['null', 'None']] : []
  if (field.kind === 'enum') return [...field.values.map((value) => [value, value]), ...none]
  return field.kind === 'boolean' ? [['true', 'Yes'], ['false', 'No'], ...none] : undefined
}

function Condition({ field, name, label, query, onChange }: ConditionProps): VNode {
  const id = useId()
  const value = query.get(name) ?? ''
  const [typed, setTyped] = useTyped(name, value, onChange)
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
      ) : field.kind === 'date' && name !== field.name ? (
        <input
          id={id}
          type="date"
          max="9999-12-31"
          value={toLocalTime(typed).slice(0, 10)}
          onInput={({ currentTarget: { value: day } }) =>
            setTyped(
              day && new Date(`${day}T${name.endsWith('_lte') ? '23:59:59.999' : '00:00'}`).toISOString(),
            )
          }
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

function Search({ entity, query, onChange }: Omit<ToolbarProps, 'conditionCount'>): VNode {
  const [typed, setTyped] = useTyped('search', query.get('search') ?? '', onChange)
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

interface ToolbarProps {
  entity: EntityView
  query: URLSearchParams
  conditionCount: number
  onChange: OnChange
}

export function Toolbar({ conditionCount, ...props }: ToolbarProps): VNode {
  const { entity, query, onChange } = props
  const filterCount = conditionCount - Number(query.has('search'))
  // On a phone they would push the list off the screen.
  const [isOpen, setOpen] = useState(filterCount > 0 && matchMedia('(min-width: 761px)').matches)
  const ranges = entity.sorts.filter(({ kind }) => ['date', 'integer', 'float'].includes(kind))
  const hasConditions = entity.filters.length + ranges.length > 0
  const condition = (field: Field, ending = '', words = ''): VNode => (
    <Condition
      key={field.name + ending}
      field={field}
      name={field.name + ending}
      label={labelOf(field) + words}
      query={query}
      onChange={onChange}
    />
  )
  return (
    <div class="toolbar" role="search">
      <div class="line">
        {entity.search.length > 0 && takes(entity, 'search') && <Search {...props} />}
        {entity.sorts.length > 0 && takes(entity, 'sort') && (
          <select
            aria-label="Sort"
            value={query.get('sort') ?? ''}
            onChange={({ currentTarget }) => onChange('sort', currentTarget.value)}
          >
            <option value="">Newest first</option>
            {entity.sorts.flatMap((field) =>
              ['', '-'].map((sign) => (
                <option key={sign + field.name} value={sign + field.name}>
                  {labelOf(field)}, {sign ? 'descending' : 'ascending'}
                </option>
              )),
            )}
          </select>
        )}
        {hasConditions && (
          <button
            type="button"
            aria-expanded={isOpen}
            aria-controls="filters"
            onClick={() => setOpen(!isOpen)}
          >
            Filters {filterCount > 0 && <span class="badge tone-0">{filterCount}</span>}
          </button>
        )}
        {conditionCount > 0 && <Link to={listUrl(entity)}>Clear</Link>}
      </div>
      <div id="filters" class="filters card" hidden={!isOpen || !hasConditions}>
        {entity.filters.map((field) => condition(field))}
        {ranges.map((field) => (
          <div key={field.name} class="range">
            {condition(field, '_gte', ' from')}
            {condition(field, '_lte', ' up to')}
          </div>
        ))}
      </div>
    </div>
  )
}
