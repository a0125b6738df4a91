import type { VNode } from 'preact'
import type { EntityView, Field } from '../../../routes/console/contract.js'
import type { Row } from '../api/http.js'
import { ownFields, takes, titleField, titleOf } from '../api/records.js'
import { isProse } from '../fields/drafts.js'
import { isBlank, Value } from '../fields/value.js'
import { Icon } from '../parts/icon.js'
import { inWords, labelOf } from '../parts/words.js'
import { go, Link, recordUrl } from '../shell/router.js'

const MAX_OWN_COLUMNS = 5

function fitsACell(field: Field): boolean {
  const { kind } = field.kind === 'list' ? field.item : field
  return !['json', 'object', 'list'].includes(kind) && !isProse(field)
}

/** The first short fields, but for the title. */
export const briefFields = (entity: EntityView): Field[] =>
  ownFields(entity)
    .filter((field) => field !== titleField(entity) && fitsACell(field))
    .slice(0, MAX_OWN_COLUMNS)

interface TableProps {
  entity: EntityView
  rows: Row[]
  isLoading: boolean
  sort: string
  onSort: (sort: string) => void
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
  const { entity, rows, isLoading, sort } = props
  const title = titleField(entity)
  const brief = briefFields(entity)
  const further = [
    sort.replace(/^-/, ''),
    ...(brief.length < MAX_OWN_COLUMNS ? ['creatorId'] : []),
    'updatedAt',
  ]
  const columns = [
    ...new Set([
      ...brief,
      ...entity.shown.filter((field) => further.includes(field.name) && field !== title),
    ]),
  ]

  // The link in the first cell is for the keyboard. A pointer may land anywhere in the row.
  const open = ({ target }: MouseEvent, row: Row): void => {
    if (target instanceof Element && !target.closest('a') && getSelection()?.isCollapsed)
      go(recordUrl(entity, row.id))
  }
  return (
    <div class="card table" aria-busy={isLoading}>
      <table aria-label={inWords(entity.plural)}>
        <thead>
          <tr>
            {title ? <Heading {...props} field={title} /> : <th scope="col">{inWords(entity.name)}</th>}
            {columns.map((field) => (
              <Heading key={field.name} {...props} field={field} />
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={row.id} class="opens" onClick={(event) => open(event, row)}>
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
