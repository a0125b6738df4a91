import type { ComponentChildren, VNode } from 'preact'
import { useEffect, useRef } from 'preact/hooks'
import type { Field } from '../../../routes/console/contract.js'
import type { Problem } from '../api/problem.js'
import { useAction } from '../api/use-action.js'
import { ProblemNote } from '../parts/problem-note.js'
import { hush } from '../parts/toast.js'
import { shown } from '../typing/model.js'
import { FieldInput, issuesBelow } from './field-input.js'
import type { Edits } from '../typing/use-edits.js'
import { Unsaved } from './unsaved.js'

interface FormProps {
  edits: Edits
  /** The button's text. */
  deed: string
  onSubmit: () => Promise<unknown>
  /** Other words for a problem. */
  explain?: (problem: Problem) => string | undefined
  /** Shown under a field. */
  noteOn?: (field: Field) => ComponentChildren
  takesFocus?: boolean
  /** Beside the button. */
  children?: ComponentChildren
}

const INPUTS = 'input, select, textarea'

/** The changes of fields that the form no longer has. */
export function Unoffered({ edits: { state, fields, drop } }: { edits: Edits }): VNode {
  const changes = Object.entries(state.changes).filter(
    ([name]) => !fields.some((field) => field.name === name),
  )
  return <Unsaved changes={changes} onDiscard={() => drop(changes.map(([name]) => name))} />
}

/** It refuses only what it cannot read, so that the definition's validators decide the rest. */
export function Form({ edits, deed, onSubmit, explain, noteOn, takesFocus, children }: FormProps): VNode {
  const form = useRef<HTMLFormElement>(null)
  const { problem, isBusy, run, clear } = useAction()
  const focusOn = (selector: string): void => form.current?.querySelector<HTMLElement>(selector)?.focus()
  useEffect(() => {
    const inputs = [...(form.current?.querySelectorAll<HTMLInputElement>(INPUTS) ?? [])]
    if (takesFocus) inputs.find(({ value }) => value === '')?.focus()
  }, [])
  useEffect(() => {
    if (!problem) return
    const place =
      form.current?.querySelector('.fields .field:has(> .note)') ?? form.current?.querySelector('.note.bad')
    place?.scrollIntoView({ block: place.matches('.field') ? 'center' : 'nearest' })
    focusOn('[aria-invalid=true]')
  }, [problem])
  useEffect(() => (edits.isDirty ? undefined : clear()), [edits.isDirty])

  function submit(event: Event): void {
    event.preventDefault()
    // The browser gives half a date as no value, which would clear the field.
    const unreadable = [...(form.current?.querySelectorAll('input') ?? [])].find(
      ({ validity }) => validity.badInput || validity.customError,
    )
    hush()
    if (unreadable) unreadable.reportValidity()
    else run(async () => onSubmit())
  }

  const issues = problem?.issues ?? []
  const areAllShown =
    issues.length > 0 && issues.every(({ path }) => edits.fields.some(({ name }) => name === path[0]))
  return (
    <form ref={form} noValidate onSubmit={submit}>
      <Unoffered edits={edits} />
      <div class="fields">
        {edits.fields.map((field) => (
          <FieldInput
            key={field.name}
            field={field}
            draft={shown(edits.state, field).draft}
            onChange={(draft) => edits.set(field, draft)}
            issues={issuesBelow(issues, field.name)}
          >
            {noteOn?.(field)}
          </FieldInput>
        ))}
      </div>
      <ProblemNote
        problem={problem}
        message={
          (problem && explain?.(problem)) ??
          (areAllShown ? 'Correct what is marked, and try again' : undefined)
        }
      />
      <div class="actions">
        <button class="solid" aria-busy={isBusy}>
          {deed}
        </button>
        {children}
      </div>
    </form>
  )
}

/** A field of one of the console's own forms. */
export const textField = (name: string, format?: string, description?: string): Field => ({
  kind: 'string',
  name,
  format,
  description,
  nullable: false,
  optional: false,
})
