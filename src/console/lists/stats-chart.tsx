import type { VNode } from 'preact'
import type { EntityView, Field } from '../../../routes/console/contract.js'
import { get } from '../api/http.js'
import { takes } from '../api/records.js'
import { useLive } from '../api/use-live.js'
import { useLoad } from '../api/use-load.js'
import { Value } from '../fields/value.js'
import { Failed, Loading } from '../parts/states.js'
import { inLowerWords, labelOf } from '../parts/words.js'
import { isDate, isNumber } from '../typing/drafts.js'
import type { ListProps } from './condition-input.js'
import { OWN_PARAMETERS } from './conditions.js'

const MAX_BARS = 12

const FIGURES = { sum: 'Sum of', avg: 'Average', min: 'Lowest', max: 'Highest' }

type Item = { value: unknown; count: number } & Partial<
  Record<string, Record<string, number | string | null>>
>

interface Choice {
  name: string
  label: string
  /** Of the values, unless they are days. */
  field?: Field
}

const declaredSorts = ({ sorts, ranges }: EntityView): Field[] =>
  sorts.filter(({ name }) => ranges.includes(name))

/** An enum makes the plainest chart, so those come first. */
export const groupingsOf = (entity: EntityView): Choice[] =>
  entity.served.includes('stats') && takes(entity, 'by')
    ? [
        ...entity.filters
          .toSorted((left, right) => Number(right.kind === 'enum') - Number(left.kind === 'enum'))
          .map((field) => ({ name: field.name, label: labelOf(field), field })),
        ...declaredSorts(entity)
          .filter(isDate)
          .flatMap((field) =>
            ['day', 'month', 'year'].map((period) => ({
              name: `${field.name}:${period}`,
              label: `${labelOf(field)} (${period})`,
            })),
          ),
      ]
    : []

const figuresOf = (entity: EntityView): Choice[] => [
  { name: '', label: `Number of ${inLowerWords(entity.plural)}` },
  ...declaredSorts(entity)
    .filter(isNumber)
    .flatMap((field) =>
      Object.entries(FIGURES)
        .filter(([figure]) => takes(entity, figure))
        .map(([figure, words]) => ({
          name: `${figure}:${field.name}`,
          label: `${words} ${inLowerWords(labelOf(field))}`,
        })),
    ),
]

interface Bar {
  value: unknown
  amount: number | string | null
}

/** A decimal stays text, so that no digit is lost. An average is rounded. */
const inDigits = (amount: Bar['amount'], isExact: boolean): string =>
  amount === null ? '–' : isExact && typeof amount === 'string' ? amount : Number(amount).toLocaleString()

function Bars({ bars, field, isExact }: { bars: Bar[]; field?: Field; isExact: boolean }): VNode {
  const shown = field
    ? bars.toSorted((left, right) => Number(right.amount) - Number(left.amount)).slice(0, MAX_BARS)
    : bars.slice(-MAX_BARS)
  const most = Math.max(...shown.map(({ amount }) => Math.abs(Number(amount))))
  return (
    <>
      <dl class="bars">
        {shown.map(({ value, amount }, place) => (
          <div key={place}>
            <dt>
              {value === null ? (
                'None'
              ) : field ? (
                <Value field={field} value={value} isBrief />
              ) : (
                typeof value === 'string' && value
              )}
            </dt>
            <dd>
              <span
                class={Number(amount) < 0 ? 'length below' : 'length'}
                style={{ width: `${(Math.abs(Number(amount)) / (most || 1)) * 100}%` }}
              />
            </dd>
            <dd>{inDigits(amount, isExact)}</dd>
          </div>
        ))}
      </dl>
      {bars.length === 0 && <p class="muted">There is nothing to add up.</p>}
      {shown.length < bars.length && (
        <p class="muted small">
          The {field ? 'largest' : 'latest'} {shown.length} of {bars.length.toLocaleString()}
        </p>
      )}
    </>
  )
}

/** Of all records that meet the conditions, and not of this page alone. */
export function StatsChart({
  entity,
  query,
  onChange,
  conditions,
}: ListProps & { conditions: URLSearchParams }): VNode {
  const [by, wanted] = [query.get(OWN_PARAMETERS.chart) ?? '', query.get(OWN_PARAMETERS.figure) ?? '']
  const [figure = '', summed = ''] = wanted.split(':')
  const groupings = groupingsOf(entity)
  const asked = new URLSearchParams([...conditions, ['by', by], ...(figure ? [[figure, summed]] : [])])
  if (by.includes(':') && takes(entity, 'timeZone'))
    asked.set('timeZone', Intl.DateTimeFormat().resolvedOptions().timeZone)
  const load = useLoad(asked.toString(), async () => ({
    field: groupings.find(({ name }) => name === by)?.field,
    isExact: figure !== 'avg',
    bars: (await get<Item[]>(`${entity.path}/stats?${asked.toString()}`)).map((item) => ({
      value: item.value,
      amount: figure ? (item[figure]?.[summed] ?? null) : item.count,
    })),
  }))
  useLive(entity, load.reload)
  const select = (label: string, name: string, choices: Choice[]): VNode => (
    <select
      aria-label={label}
      value={query.get(name) ?? ''}
      onChange={({ currentTarget }) => onChange(name, currentTarget.value)}
    >
      {choices.map((choice) => (
        <option key={choice.name} value={choice.name}>
          {choice.label}
        </option>
      ))}
    </select>
  )
  return (
    <section class="card padded stats" aria-label="Chart" aria-busy={load.isLoading}>
      <div class="line">
        {select('Figure', OWN_PARAMETERS.figure, figuresOf(entity))} by{' '}
        {select('Group by', OWN_PARAMETERS.chart, groupings)}
      </div>
      <Failed load={load} />
      {load.value ? <Bars {...load.value} /> : !load.problem && <Loading />}
    </section>
  )
}
