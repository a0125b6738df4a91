import type { VNode } from 'preact'
import type { EntityView, Field } from '../../../routes/console/contract.js'
import type { Row } from '../api/http.js'
import { takes, titleField, titleOf } from '../api/records.js'
import { isBlank, Value } from '../fields/value.js'
import { Icon } from '../parts/icon.js'
import { inWords, labelOf } from '../parts/words.js'
import type { Selection } from '../selection/use-selection.js'
import { go, Link, recordUrl } from '../shell/router.js'

interface TableProps {
  entity: EntityView
  rows: Row[]
  columns: Field[]
  isLoading: boolean
  sort: string
  onSort: (sort: string) => void
  /** Absent where the caller can do nothing with many rows. */
  selection?: Selection
}

function Tick({ label, rows, selection }: { label: string; rows: Row[]; selection: Selection }): VNode {
  const count = rows.filter(selection.has).length
  return (
    <label>
      <input
        type="checkbox"
        aria-label={label}
        checked={count === rows.length}
        indeterminate={count > 0 && count < rows.length}
        onChange={({ currentTarget }) => selection.set(rows, currentTarget.checked)}
      />
    </label>
  )
}

function Heading({ entity, field, sort, onSort }: TableProps & { field: Field }): VNode {
  const { name } = field
  if (!takes(entity, 'sort') || !entity.sorts.some((each) => each.name === name))
    return <th scope="col">{labelOf(field)}</th>
  const direction = sort === name ? 'ascending' : sort === `-${name}` ? 'descending' : undefined
  return (
    <th scope="col" aria-sort={direction}>
      <button
        type="button"
        onClick={() => onSort(direction === 'descending' ? '' : direction ? `-${name}` : name)}
      >
        {labelOf(field)} <Icon name={direction === 'descending' ? 'down' : direction ? 'up' : 'sortable'} />
      </button>
    </th>
  )
}

export function Table(props: TableProps): VNode {
  const { entity, rows, isLoading, columns, selection } = props
  const title = titleField(entity)

  // The link in the first cell is for the keyboard. A pointer may land anywhere in the row.
  const open = ({ target }: MouseEvent, row: Row): void => {
    if (target instanceof Element && !target.closest('a, .ticked') && getSelection()?.isCollapsed)
      go(recordUrl(entity, row.id))
  }
  return (
    <div class="card table" aria-busy={isLoading}>
      <table aria-label={inWords(entity.plural)}>
        <thead>
          <tr>
            {selection && (
              <th scope="col" class="ticked">
                <Tick label="Select this page" rows={rows} selection={selection} />
              </th>
            )}
            {title ? <Heading {...props} field={title} /> : <th scope="col">{inWords(entity.name)}</th>}
            {columns.map((field) => (
              <Heading key={field.name} {...props} field={field} />
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={row.id} class="opens" onClick={(event) => open(event, row)}>
              {selection && (
                <td class="ticked">
                  <Tick label={`Select ${titleOf(entity, row)}`} rows={[row]} selection={selection} />
                </td>
              )}
              <td class="first">
                <Link to={recordUrl(entity, row.id)}>
                  <bdi>{titleOf(entity, row)}</bdi>
                </Link>
              </td>
              {columns.map((field) => (
                <td
                  key={field.name}
                  data-label={labelOf(field)}
                  class={isBlank(row[field.name]) ? 'blank' : undefined}
                >
                  <Value field={field} value={row[field.name]} isBrief />
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  )
}
