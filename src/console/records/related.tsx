import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { EntityView, Field } from '../../../routes/console/contract.js'
import type { Row } from '../api/http.js'
import { loadPage, loadTotal, type Page, takes, titleField, titleOf } from '../api/records.js'
import { entityNamed } from '../api/session.js'
import { useLive } from '../api/use-live.js'
import { useLoad } from '../api/use-load.js'
import { UnsavedUnder } from '../fields/unsaved.js'
import { isProse } from '../typing/drafts.js'
import { isBlank, Reference, Value } from '../fields/value.js'
import { briefFields } from '../lists/columns.js'
import { Icon } from '../parts/icon.js'
import { Section } from '../parts/section.js'
import { Failed, Loading } from '../parts/states.js'
import { Time } from '../parts/time.js'
import { inLowerWords, inWords, labelOf } from '../parts/words.js'
import { Link, listUrl, recordUrl } from '../shell/router.js'
import { CreateForm } from './create-form.js'

const FACTS_IN_A_LINE = 3
const OLDER_AT_ONCE = 100

interface Relation {
  entity: EntityView
  /** The filter of that entity's which refers here. */
  field: Field
  heading: string
}

/** The records that refer to one of this entity's, where a filter can find them. */
export const relationsOf = (target: EntityView): Relation[] =>
  target.dependents.flatMap((dependent) => {
    const entity = entityNamed(dependent.entity)
    const field = entity?.filters.find(({ name }) => name === dependent.field)
    if (!entity || !field) return []
    const role = inLowerWords(labelOf(field))
    const isPlain = [target.name, target.plural].map(inLowerWords).includes(role)
    return [{ entity, field, heading: inWords(entity.plural) + (isPlain ? '' : `, as ${role}`) }]
  })

/** A record that is mostly text reads as a message. Any other is a line. */
function Entry({ entity, field, row }: Omit<Relation, 'heading'> & { row: Row }): VNode {
  const title = titleField(entity)
  const isMessage = title !== undefined && isProse(title)
  const facts = briefFields(entity).filter(({ name }) => name !== field.name && !isBlank(row[name]))
  return (
    <li>
      <p class="byline">
        {isMessage && typeof row.creatorId === 'string' && (
          <strong>
            <Reference to="User" id={row.creatorId} isPlain />
          </strong>
        )}
        <Link to={recordUrl(entity, row.id)} class={isMessage ? 'muted small' : undefined}>
          {isMessage && typeof row.createdAt === 'string' ? (
            <Time value={row.createdAt} />
          ) : (
            <bdi>{titleOf(entity, row)}</bdi>
          )}
        </Link>
        {facts.slice(0, FACTS_IN_A_LINE).map((each) => (
          <span key={each.name} class="small">
            {each.kind !== 'enum' && <span class="muted">{labelOf(each)} </span>}
            <Value field={each} value={row[each.name]} isBrief />
          </span>
        ))}
      </p>
      {isMessage && <Value field={title} value={row[title.name]} />}
    </li>
  )
}

async function loadPages(entity: EntityView, query: URLSearchParams, count: number): Promise<Page> {
  let { rows, next } = await loadPage(entity, query)
  for (let loaded = 1; loaded < count && next; loaded += 1) {
    const further = await loadPage(entity, new URLSearchParams([...query, ['after', next]]), OLDER_AT_ONCE)
    rows = [...rows, ...further.rows]
    next = further.next
  }
  return { rows, next }
}

export function Related({
  entity,
  field,
  heading,
  id,
  page: path,
}: Relation & { id: string; page: string }): VNode {
  const [pageCount, setPageCount] = useState(1)
  const draftKey = `${path}${entity.name} ${field.name} `
  const [isAdding, setAdding] = useState(false)
  const query = new URLSearchParams({ [field.name]: id })
  const page = useLoad(String(pageCount), () => loadPages(entity, query, pageCount))
  const total = useLoad('', () => loadTotal(entity, query))
  const reload = (): Promise<unknown> => Promise.all([page.reload(), total.reload()])
  useLive(entity, reload)

  const { create = [] } = entity
  const link = create.find(({ name }) => name === field.name)
  // One field beside the reference is little enough to be always there.
  const isShort = create.length <= 2
  const add = `Add ${inLowerWords(entity.name)}`
  return (
    <Section
      title={
        <>
          {heading} {total.value ? <span class="badge">{total.value.toLocaleString()}</span> : null}
        </>
      }
      action={
        link &&
        !isShort &&
        !isAdding && (
          <button type="button" onClick={() => setAdding(true)}>
            <Icon name="plus" /> {add}
          </button>
        )
      }
    >
      {link && (isShort || isAdding) && (
        <CreateForm
          entity={entity}
          fields={create}
          given={{ [link.name]: link.kind === 'list' ? [id] : id }}
          draftKey={draftKey}
          deed={add}
          takesFocus={isAdding}
          onCreated={() => {
            setAdding(false)
            void reload()
          }}
        >
          {isAdding && (
            <button type="button" onClick={() => setAdding(false)}>
              Close
            </button>
          )}
        </CreateForm>
      )}
      {!link && <UnsavedUnder start={draftKey} />}
      <Failed load={page} />
      {!page.value && !page.problem && <Loading />}
      {page.value?.rows.length === 0 && <p class="muted">No {inLowerWords(entity.plural)} yet.</p>}
      <ul class="entries">
        {page.value?.rows.map((row) => (
          <Entry key={row.id} entity={entity} field={field} row={row} />
        ))}
      </ul>
      {page.value?.next && (
        <div class="actions">
          {takes(entity, 'after') && (
            <button type="button" aria-busy={page.isLoading} onClick={() => setPageCount(pageCount + 1)}>
              Show older {inLowerWords(entity.plural)}
            </button>
          )}
          <Link to={listUrl(entity, query)}>Open as a list</Link>
        </div>
      )}
    </Section>
  )
}
