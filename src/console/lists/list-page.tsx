import type { VNode } from 'preact'
import { useLayoutEffect } from 'preact/hooks'
import type { EntityView } from '../../../routes/console/contract.js'
import { shownUser } from '../api/http.js'
import { loadPage, loadTotal, takes } from '../api/records.js'
import { useLive } from '../api/use-live.js'
import { useLoad } from '../api/use-load.js'
import { Icon } from '../parts/icon.js'
import { Empty, Failed, Loading } from '../parts/states.js'
import { counted, inLowerWords, inWords } from '../parts/words.js'
import { SelectionBar } from '../selection/selection-bar.js'
import { useSelection } from '../selection/use-selection.js'
import { Page } from '../shell/page.js'
import { go, Link, listUrl, place, type Step } from '../shell/router.js'
import { FileActions } from '../spreadsheets/file-actions.js'
import { useColumns } from './columns.js'
import { conditionsIn, OWN_PARAMETERS, queryForApi } from './conditions.js'
import { StatsChart } from './stats-chart.js'
import { Table } from './table.js'
import { fieldOfSort, sortsIn, Toolbar } from './toolbar.js'

const visited = new Map<string, Step & { to: string }>()

const keyOf = ({ name }: EntityView): string => `${shownUser.peek() ?? ''} ${name}`

/** The way from a record to its list, as that was left. */
export const backTo = (entity: EntityView): Partial<Step> & { to: string; name: string } => ({
  name: inWords(entity.plural),
  ...(visited.get(keyOf(entity)) ?? { to: listUrl(entity) }),
})

interface PagingProps {
  entity: EntityView
  next?: string
  /** Until the rows have come, `next` is the cursor of the page or the order before. */
  isLoading: boolean
}

function Paging({ entity, next, isLoading }: PagingProps): VNode | null {
  const { query, trail } = place.value
  const after = query.get('after')
  if (!after && !next) return null
  const pageAfter = (cursor = ''): string => {
    const moved = new URLSearchParams(query)
    if (cursor) moved.set('after', cursor)
    else moved.delete('after')
    return listUrl(entity, moved)
  }
  // A link that was opened by itself does not say which pages came before.
  const isPlaceKnown = !after || trail[0] === ''
  return (
    <nav class="paging" aria-label="Pages">
      {isPlaceKnown && <span class="muted">Page {after ? trail.length + 1 : 1}</span>}
      {after && (
        <Link class="button" to={pageAfter(trail.at(-1))} trail={trail.slice(0, -1)}>
          <Icon name="left" /> {trail.length > 0 ? 'Previous' : 'First page'}
        </Link>
      )}
      {next && (
        <Link class="button" to={pageAfter(next)} trail={[...trail, after ?? '']} isDisabled={isLoading}>
          Next <Icon name="right" />
        </Link>
      )}
    </nav>
  )
}

/** The URL's query is that of the API's list, but for a few parameters of the console's own. */
export function ListPage({ entity }: { entity: EntityView }): VNode {
  const { query, trail, scroll } = place.value
  useLayoutEffect(() => {
    const visit = { to: listUrl(entity, query), trail, scroll }
    const note = (): void => void (visit.scroll = scrollY)
    visited.set(keyOf(entity), visit)
    addEventListener('scroll', note)
    return () => removeEventListener('scroll', note)
  }, [query])
  const asked = queryForApi(entity, query)
  const conditions = conditionsIn(entity, asked)
  const sorts = takes(entity, 'sort') ? sortsIn(query) : []
  const columns = useColumns(entity, sorts.map(fieldOfSort))

  const page = useLoad(asked.toString(), () => loadPage(entity, asked))
  // By itself, so that a costly total holds up no page.
  const total = useLoad(conditions.toString(), () => loadTotal(entity, conditions))
  const reload = (): Promise<unknown> => Promise.all([page.reload(), total.reload()])
  useLive(entity, reload)
  const selection = useSelection(conditions.toString())
  const exported = new URLSearchParams([...conditions, ...(sorts.length > 0 ? [['sort', sorts.join()]] : [])])

  function change(name: string, value: string, replace = false): void {
    const changed = new URLSearchParams(place.peek().query)
    changed.delete('after')
    if (value === '') changed.delete(name)
    else changed.set(name, value)
    go(listUrl(entity, changed), { replace, scroll: scrollY })
  }

  const plural = inLowerWords(entity.plural)
  const showAll = query.size > 0 && <Link to={listUrl(entity)}>Show all {plural}</Link>
  const create = entity.create && (
    <Link class="button solid" to={`${listUrl(entity)}/new`}>
      <Icon name="plus" /> New {inLowerWords(entity.name)}
    </Link>
  )
  const { rows, next } = page.value ?? {}
  return (
    <Page
      title={inWords(entity.plural)}
      note={<span role="status">{total.value === undefined ? '\u00a0' : counted(total.value, entity)}</span>}
      actions={
        <div class="actions">
          {entity.served.includes('deleted') && (
            <Link class="button" to={`${listUrl(entity)}/deleted`}>
              Deleted
            </Link>
          )}
          <FileActions entity={entity} query={exported} onImported={reload} />
          {create}
        </div>
      }
    >
      <Toolbar
        entity={entity}
        query={query}
        conditionCount={conditionsIn(entity, query).size}
        columns={columns}
        onChange={change}
      />
      {query.has(OWN_PARAMETERS.chart) && (
        <StatsChart entity={entity} query={query} conditions={conditions} onChange={change} />
      )}
      <Failed load={page}>{showAll}</Failed>
      {!rows && !page.problem && <Loading />}
      {rows?.length === 0 &&
        (conditions.size > 0 || query.has('after') ? (
          <Empty title={`No ${plural} match`}>
            {query.has('search') && <p>A search finds whole words, and the start of the last one.</p>}
            {showAll}
          </Empty>
        ) : (
          <Empty title={`No ${plural} yet`}>
            {entity.create ? (
              <Link to={`${listUrl(entity)}/new`}>Create the first one</Link>
            ) : (
              'They appear here as soon as there are any.'
            )}
          </Empty>
        ))}
      {rows && rows.length > 0 && (
        <Table
          entity={entity}
          rows={rows}
          isLoading={page.isLoading}
          columns={columns.fields}
          sort={sorts[0] ?? ''}
          onSort={(sort) => change('sort', sort)}
          selection={
            ['update', 'delete'].some((each) => entity.served.includes(each)) ? selection : undefined
          }
        />
      )}
      {selection.rows.length > 0 && (
        <SelectionBar
          entity={entity}
          selection={selection}
          conditions={conditions}
          total={total.value}
          onWritten={reload}
        />
      )}
      {rows && takes(entity, 'after') && <Paging entity={entity} next={next} isLoading={page.isLoading} />}
    </Page>
  )
}
