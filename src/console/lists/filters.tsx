import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { takes } from '../api/records.js'
import { Icon } from '../parts/icon.js'
import { ConditionInput, type ListProps } from './condition-input.js'
import { type Condition, equalitiesOf, furtherOf, OWN_PARAMETERS, rangesOf } from './conditions.js'

export function Filters({ entity, ...props }: ListProps): VNode {
  const { query, onChange } = props
  const further = furtherOf(entity)
  // One stays while its input is empty.
  const [added, setAdded] = useState(new Array<string>())
  const names = [...new Set([...added, ...query.keys()])]
  const shown = names.flatMap((name) => further.filter((each) => each.name === name))
  const input = (condition: Condition): VNode => (
    <ConditionInput key={condition.name} {...condition} {...props} />
  )
  function add({ currentTarget }: { currentTarget: HTMLSelectElement }): void {
    const panel = currentTarget.closest('.filters')
    setAdded([...shown.map(({ name }) => name), currentTarget.value])
    currentTarget.value = ''
    setTimeout(() =>
      [...(panel?.querySelectorAll<HTMLElement>('.row :is(input, select)') ?? [])].at(-1)?.focus(),
    )
  }
  function remove(name: string): void {
    setAdded(added.filter((other) => other !== name))
    if (query.has(name)) onChange(name, '')
  }
  return (
    <>
      {equalitiesOf(entity).map(input)}
      {rangesOf(entity).map((ends) => (
        <div key={ends[0]?.name} class="range">
          {ends.map(input)}
        </div>
      ))}
      {shown.map((condition) => (
        <div key={condition.name} class="row" onInput={() => setAdded(shown.map(({ name }) => name))}>
          {input(condition)}
          <button
            type="button"
            class="icon"
            aria-label={`Remove ${condition.label}`}
            onClick={() => remove(condition.name)}
          >
            <Icon name="close" />
          </button>
        </div>
      ))}
      <div class="line">
        {further.length > shown.length && (
          <select aria-label="Add a condition" onChange={add}>
            <option value="">Add a condition…</option>
            {further
              .filter((each) => !shown.includes(each))
              .map(({ name, label }) => (
                <option key={name} value={name}>
                  {label}
                </option>
              ))}
          </select>
        )}
        {takes(entity, 'or') && takes(entity, 'filter') && (
          <select
            aria-label="Match"
            value={query.get(OWN_PARAMETERS.any) ?? ''}
            onChange={({ currentTarget }) => onChange(OWN_PARAMETERS.any, currentTarget.value)}
          >
            <option value="">Match all of these</option>
            <option value="1">Match any of these</option>
          </select>
        )}
      </div>
    </>
  )
}
