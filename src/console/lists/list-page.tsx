import type { VNode } from 'preact'
import { useEffect } from 'preact/hooks'
import type { EntityView } from '../../../routes/console/contract.js'
import { loadPage, loadTotal, takes } from '../api/records.js'
import { useLive } from '../api/use-live.js'
import { useLoad } from '../api/use-load.js'
import { Icon } from '../parts/icon.js'
import { Empty, Failed, Loading } from '../parts/states.js'
import { counted, inLowerWords, inWords } from '../parts/words.js'
import { Page } from '../shell/page.js'
import { go, Link, listUrl, place } from '../shell/router.js'
import { Table } from './table.js'
import { Toolbar } from './toolbar.js'

const visited = new Map<string, { to: string; trail: string[] }>()

/** The way from a record to its list, as that was left. */
export const backTo = (entity: EntityView): { to: string; name: string; trail?: string[] } => ({
  name: inWords(entity.plural),
  ...(visited.get(entity.name) ?? { to: listUrl(entity) }),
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

/** The URL's query is that of the API's list, and all the state that there is. */
export function ListPage({ entity }: { entity: EntityView }): VNode {
  const { query, trail } = place.value
  visited.set(entity.name, { to: listUrl(entity, query), trail })
  const conditions = new URLSearchParams(query)
  for (const name of ['after', 'sort', 'limit', 'offset']) if (takes(entity, name)) conditions.delete(name)

  const page = useLoad(query.toString(), () => loadPage(entity, query))
  // By itself, so that a costly total holds up no page.
  const total = useLoad(conditions.toString(), () => loadTotal(entity, conditions))
  useEffect(() => scrollTo(0, 0), [query.get('after')])
  useLive(entity, () => Promise.all([page.reload(), total.reload()]))

  function change(name: string, value: string, replace = false): void {
    const changed = new URLSearchParams(place.peek().query)
    changed.delete('after')
    if (value === '') changed.delete(name)
    else changed.set(name, value)
    go(listUrl(entity, changed), { replace })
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
      actions={create}
    >
      <Toolbar entity={entity} query={query} conditionCount={conditions.size} onChange={change} />
      <Failed load={page}>{showAll}</Failed>
      {!rows && !page.problem && <Loading />}
      {rows?.length === 0 &&
        (conditions.size > 0 || query.has('after') ? (
          <Empty title={`No ${plural} match`}>
            {query.has('search') && (
              <p>A search finds whole words, and the start of the last one from three letters on.</p>
            )}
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
          sort={query.get('sort') ?? ''}
          onSort={(sort) => change('sort', sort)}
        />
      )}
      {rows && takes(entity, 'after') && <Paging entity={entity} next={next} isLoading={page.isLoading} />}
    </Page>
  )
}
