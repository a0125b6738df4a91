import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { takes } from '../api/records.js'
import { labelOf } from '../parts/words.js'
import { Link, listUrl } from '../shell/router.js'
import { ColumnChoice, type Columns } from './columns.js'
import { type ListProps, Search } from './condition-input.js'
import { furtherOf, OWN_PARAMETERS, rangesOf } from './conditions.js'
import { Filters } from './filters.js'
import { groupingsOf } from './stats-chart.js'

const MAX_SORTS = 3

export const sortsIn = (query: URLSearchParams): string[] =>
  query.get('sort')?.split(',').filter(Boolean) ?? []

export const fieldOfSort = (sort: string): string => sort.replace(/^-/, '')

/** Each sort that is chosen offers a further one, for its ties. */
function Sorts({ entity, query, onChange }: ListProps): VNode {
  const sorts = sortsIn(query)
  const count = Math.min(sorts.length + 1, MAX_SORTS, entity.sorts.length)
  const select = (_: unknown, place: number): VNode => {
    const before = sorts.slice(0, place)
    const choose = (sort: string): void => {
      const after = sorts.slice(place + 1).filter((other) => fieldOfSort(other) !== fieldOfSort(sort))
      onChange('sort', (sort ? [...before, sort, ...after] : before).join())
    }
    return (
      <select
        key={place}
        aria-label={['Sort', 'Then by', 'And then by'][place]}
        value={sorts[place] ?? ''}
        onChange={({ currentTarget }) => choose(currentTarget.value)}
      >
        <option value="">{place === 0 ? 'Newest first' : 'Then by…'}</option>
        {entity.sorts
          .filter(({ name }) => !before.map(fieldOfSort).includes(name))
          .flatMap((field) =>
            ['', '-'].map((sign) => (
              <option key={sign + field.name} value={sign + field.name}>
                {labelOf(field)}, {sign ? 'descending' : 'ascending'}
              </option>
            )),
          )}
      </select>
    )
  }
  return <>{Array.from({ length: count }, select)}</>
}

export function Toolbar({
  conditionCount,
  columns,
  ...props
}: ListProps & { conditionCount: number; columns: Columns }): VNode {
  const { entity, query, onChange } = props
  const filterCount = conditionCount - Number(query.has('search'))
  // On a phone they would push the list off the screen.
  const [isOpen, setOpen] = useState(filterCount > 0 && matchMedia('(min-width: 761px)').matches)
  const [showsColumns, setShowsColumns] = useState(false)
  const hasConditions = entity.filters.length + rangesOf(entity).length + furtherOf(entity).length > 0
  const [[grouping], hasChart] = [groupingsOf(entity), query.has(OWN_PARAMETERS.chart)]
  return (
    <div class="toolbar" role="search">
      <div class="line">
        {entity.search.length > 0 && takes(entity, 'search') && <Search {...props} />}
        {takes(entity, 'sort') && <Sorts {...props} />}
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
        <button type="button" aria-expanded={showsColumns} onClick={() => setShowsColumns(!showsColumns)}>
          Columns
        </button>
        {grouping && (
          <button
            type="button"
            aria-expanded={hasChart}
            onClick={() => onChange(OWN_PARAMETERS.chart, hasChart ? '' : grouping.name)}
          >
            Chart
          </button>
        )}
        {conditionCount > 0 && <Link to={listUrl(entity)}>Clear</Link>}
      </div>
      <div id="filters" class="filters card" hidden={!isOpen || !hasConditions}>
        <Filters {...props} />
      </div>
      {showsColumns && (
        <div class="card padded" role="group" aria-label="Columns">
          <ColumnChoice entity={entity} columns={columns} />
        </div>
      )}
    </div>
  )
}
