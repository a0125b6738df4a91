import type { VNode } from 'preact'
import type { Field } from '../../../routes/console/contract.js'
import { itemInWords } from '../parts/words.js'
import { type Draft, isProse, mayBeEmpty } from '../typing/drafts.js'
import { TRIMMED, useText } from '../typing/use-text.js'
import { Picker } from './picker.js'

/** What ties an input to its label and its messages. */
export interface Wiring {
  id: string
  name?: string
  required?: boolean
  placeholder?: string
  'aria-invalid'?: boolean
  'aria-describedby'?: string
}

export interface ControlProps {
  field: Field
  draft: Draft
  onChange: (draft: Draft) => void
  wiring: Wiring
}

/** The browser's input has no zone, and means its own. */
export function toLocalTime(instant: string): string {
  const date = new Date(instant)
  if (Number.isNaN(date.getTime())) return ''
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000)
  return local.toISOString().replace(/:\d\d\.\d+Z$/, '')
}

export const fromLocalTime = (local: string): string =>
  Number.isNaN(Date.parse(local)) ? '' : new Date(local).toISOString()

/** The browser gives half a date as no value. The draft keeps the last whole one, or a reload would clear the field. */
function DateInput({ field, draft, onChange, wiring }: ControlProps): VNode {
  const hasTime = field.kind === 'date'
  const spelling = hasTime ? { read: fromLocalTime, spell: toLocalTime } : TRIMMED
  const [typed, type] = useText(textOf(draft), (date) => onChange(date || null), spelling)
  const onInput = ({ currentTarget }: { currentTarget: HTMLInputElement }): void =>
    type(currentTarget.value, !currentTarget.validity.badInput)
  // Emptying its last part sends no input event.
  const ifEmpty: typeof onInput = (event) => {
    if (event.currentTarget.value === '') onInput(event)
  }
  return (
    <input
      {...wiring}
      type={hasTime ? 'datetime-local' : 'date'}
      max={hasTime ? '9999-12-31T23:59' : '9999-12-31'}
      value={typed}
      onInput={onInput}
      onKeyUp={ifEmpty}
      onBlur={ifEmpty}
    />
  )
}

function Choice({ field, draft, onChange, wiring }: ControlProps): VNode {
  const choices: [Draft, string][] =
    field.kind === 'enum'
      ? field.values
          .filter((value) => value === draft || (field.offered?.includes(value) ?? true))
          .map((value) => [value, itemInWords(field, value)])
      : [
          [true, 'Yes'],
          [false, 'No'],
        ]
  const { placeholder, ...others } = wiring
  const choose = (text: string): void =>
    onChange(choices.find(([value]) => textOf(value) === text)?.[0] ?? null)
  return (
    <select {...others} value={textOf(draft)} onChange={({ currentTarget }) => choose(currentTarget.value)}>
      {(mayBeEmpty(field) || draft === null) && (
        <option value="">{placeholder ?? (mayBeEmpty(field) ? 'None' : 'Choose…')}</option>
      )}
      {choices.map(([value, label]) => (
        <option key={label} value={textOf(value)}>
          {label}
        </option>
      ))}
    </select>
  )
}

export const textOf = (draft: Draft): string =>
  typeof draft === 'string' || typeof draft === 'boolean' ? String(draft) : ''

export const isCheckbox = (field: Field): boolean => field.kind === 'boolean' && !mayBeEmpty(field)

/** The input for a single value. */
export function Control(props: ControlProps): VNode {
  const { field, draft, onChange, wiring } = props
  const value = textOf(draft)
  const onInput = ({ currentTarget: { value: text } }: { currentTarget: { value: string } }): void =>
    onChange(text === '' && (field.kind !== 'string' || mayBeEmpty(field)) ? null : text)
  const typed = { ...wiring, value, onInput }

  if (isCheckbox(field))
    return (
      <input
        {...wiring}
        type="checkbox"
        required={false}
        checked={draft === true}
        onChange={({ currentTarget }) => onChange(currentTarget.checked)}
      />
    )
  switch (field.kind) {
    case 'boolean':
    case 'enum':
      return <Choice {...props} />
    case 'reference':
      return <Picker to={field.to} chosen={value} onChoose={onChange} wiring={wiring} />
    // An input of the type number would drop a comma, and one of the type email would respell a domain.
    case 'integer':
    case 'float':
    case 'decimal':
      // A phone's pad of digits has no minus.
      return <input {...typed} inputMode={field.isUnsigned ? 'decimal' : undefined} autocomplete="off" />
    case 'date':
      return <DateInput {...props} />
    case 'string':
      if (/password$/i.test(field.name))
        return (
          <input
            {...typed}
            type="password"
            autocomplete={field.format === 'current-password' ? 'current-password' : 'new-password'}
          />
        )
      // An input would drop the line breaks.
      if (isProse(field) || value.includes('\n')) return <textarea {...typed} dir="auto" rows={4} />
      if (field.format === 'uri') return <input {...typed} type="url" autocomplete="off" />
      if (field.format === 'date') return <DateInput {...props} />
      if (field.format === 'email' || field.format === 'username') {
        const autocomplete = field.format === 'email' ? 'off' : 'username'
        return (
          <input
            {...typed}
            inputMode="email"
            autocomplete={autocomplete}
            autocapitalize="off"
            spellcheck={false}
          />
        )
      }
      return <input {...typed} dir="auto" autocomplete="off" />
    default:
      return <textarea {...typed} class="code" rows={4} spellcheck={false} placeholder="JSON" />
  }
}
