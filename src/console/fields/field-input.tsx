import type { ComponentChildren, VNode } from 'preact'
import { useId } from 'preact/hooks'
import type { Field } from '../../../routes/console/contract.js'
import type { Issue } from '../api/problem.js'
import { FileInput } from '../files/file-input.js'
import { Icon } from '../parts/icon.js'
import { plainly } from '../parts/messages.js'
import { asSentence, inWords, itemInWords, labelOf } from '../parts/words.js'
import { Chips } from './chips.js'
import { Control, isCheckbox } from './control.js'
import { type Draft, isProse, isWide, itemsOf, mayBeEmpty, membersOf, toDraft } from '../typing/drafts.js'

interface InputProps<Kind extends Field = Field> {
  field: Kind
  label?: string
  draft: Draft
  onChange: (draft: Draft) => void
  /** Their paths start below this field. */
  issues: Issue[]
  children?: ComponentChildren
}

type Of<Kind> = Extract<Field, { kind: Kind }>

export const issuesBelow = (issues: Issue[], step: string | number): Issue[] =>
  issues
    .filter(({ path }) => String(path[0]) === String(step))
    .map((issue) => ({ ...issue, path: issue.path.slice(1) }))

function Messages({ id, field, issues }: { id: string; field: Field; issues: Issue[] }): VNode {
  const placeOf = ({ path }: Issue): string =>
    path.map((step) => `${typeof step === 'number' ? `Item ${step + 1}` : inWords(step)}: `).join('')
  return (
    <div id={id}>
      {field.description && <p class="hint">{field.description}</p>}
      {issues.map((issue, place) => (
        <p key={place} class="issue">
          {placeOf(issue) + asSentence(plainly(issue.message))}
        </p>
      ))}
    </div>
  )
}

/** Makes a change that adds inputs before the button, and takes the focus to the first of them. */
const adding =
  (change: () => void) =>
  ({ currentTarget }: { currentTarget: HTMLElement }): void => {
    const group = currentTarget.closest('fieldset')
    const inputs = (): HTMLElement[] => [
      ...(group?.querySelectorAll<HTMLElement>('input, select, textarea') ?? []),
    ]
    const { length } = inputs()
    change()
    setTimeout(() => inputs()[length]?.focus())
  }

const blank = (field: Field): Draft => toDraft({ ...field, nullable: false, optional: false }, undefined)

function Members({ field, draft, onChange, issues }: InputProps<Of<'object'>>): VNode {
  const members = membersOf(draft)
  if (draft === null)
    return (
      <button type="button" onClick={adding(() => onChange(blank({ ...field, default: undefined })))}>
        <Icon name="plus" /> Add
      </button>
    )
  return (
    <>
      <div class="fields">
        {field.fields.map((member) => (
          <FieldInput
            key={member.name}
            field={member}
            draft={members[member.name] ?? null}
            onChange={(next) => onChange({ ...members, [member.name]: next })}
            issues={issuesBelow(issues, member.name)}
          />
        ))}
      </div>
      {mayBeEmpty(field) && (
        <button type="button" onClick={() => onChange(null)}>
          Remove
        </button>
      )}
    </>
  )
}

function Rows({ field: { item }, draft, onChange, issues }: InputProps<Of<'list'>>): VNode {
  const items = itemsOf(draft)
  return (
    <>
      {items.map((each, place) => (
        <div key={place} class="row">
          <FieldInput
            field={{ ...item, description: undefined }}
            label={`Item ${place + 1}`}
            draft={each}
            onChange={(next) => onChange(items.with(place, next))}
            issues={issuesBelow(issues, place)}
          />
          <button
            type="button"
            class="icon"
            aria-label={`Remove item ${place + 1}`}
            onClick={() => onChange(items.toSpliced(place, 1))}
          >
            <Icon name="close" />
          </button>
        </div>
      ))}
      <button type="button" onClick={adding(() => onChange([...items, blank(item)]))}>
        <Icon name="plus" /> Add an item
      </button>
    </>
  )
}

function Ticks({ field, draft, onChange }: InputProps<Of<'enum'>>): VNode {
  const items = itemsOf(draft)
  const toggle = (value: string): void =>
    onChange(items.includes(value) ? items.filter((item) => item !== value) : [...items, value])
  return (
    <div class="ticks">
      {field.values.map((value) => (
        <label key={value}>
          <input type="checkbox" checked={items.includes(value)} onChange={() => toggle(value)} />{' '}
          {itemInWords(field, value)}
        </label>
      ))}
    </div>
  )
}

const takesChips = (item: Field): boolean =>
  !item.nullable && (item.kind === 'reference' || (item.kind === 'string' && !isProse(item)))

/** The inputs of a field that needs several, and the issues that none of those shows. */
function groupOf(props: InputProps): [VNode, Issue[]] | undefined {
  const { field, issues } = props
  const own = issues.filter(({ path }) => path.length === 0)
  const item = field.kind === 'list' ? field.item : field
  if (item.kind === 'file') return [<FileInput {...props} item={item} />, issues]
  if (field.kind === 'object') return [<Members {...props} field={field} />, own]
  if (field.kind !== 'list' || takesChips(field.item)) return undefined
  return field.item.kind === 'enum' && !field.item.nullable
    ? [<Ticks {...props} field={field.item} />, issues]
    : [<Rows {...props} field={field} />, own]
}

/** A field's label, the input that fits its kind, and the server's issues with it. */
export function FieldInput(props: InputProps): VNode {
  const { field, label = labelOf(field), draft, onChange, issues, children } = props
  const id = useId()
  const messages = `${id}-messages`
  const group = groupOf(props)
  if (group)
    return (
      <fieldset class="field wide" aria-describedby={messages}>
        <legend>{label}</legend>
        {group[0]}
        <Messages id={messages} field={field} issues={group[1]} />
        {children}
      </fieldset>
    )

  const isLeftToServer = field.default !== undefined && !('value' in field.default)
  const wiring = {
    id,
    name: field.name,
    required: !mayBeEmpty(field) && !field.default && !field.mayBeBlank && field.kind !== 'list',
    ...(isLeftToServer && { placeholder: 'Filled in if left empty' }),
    'aria-invalid': issues.length > 0,
    'aria-describedby': messages,
  }
  return (
    <div class={`field${isWide(field) ? ' wide' : ''}${isCheckbox(field) ? ' tick' : ''}`}>
      <label for={id}>{label}</label>
      {field.kind === 'list' ? (
        <Chips field={field.item} draft={draft} onChange={onChange} wiring={wiring} />
      ) : (
        <Control field={field} draft={draft} onChange={onChange} wiring={wiring} />
      )}
      <Messages id={messages} field={field} issues={issues} />
      {children}
    </div>
  )
}
