import type { VNode } from 'preact'
import type { Field } from '../../../routes/console/contract.js'
import { shortId } from '../api/records.js'
import { entityNamed } from '../api/session.js'
import { titleById } from '../api/titles.js'
import { isFile, ShownFile } from '../files/shown-file.js'
import { Time } from '../parts/time.js'
import { itemInWords, labelOf } from '../parts/words.js'
import { Link, recordUrl } from '../shell/router.js'
import { isRecord, isWide } from '../typing/drafts.js'

const TONES = 4
const ITEMS_IN_BRIEF = 3

export const isBlank = (value: unknown): boolean =>
  value === null || value === undefined || value === '' || (Array.isArray(value) && value.length === 0)

export function Reference({ to, id, isPlain }: { to: string; id: string; isPlain?: boolean }): VNode {
  const entity = entityNamed(to)
  const title = entity ? titleById(entity, id) : null
  if (!entity || !title)
    return (
      <span class="muted" title={id}>
        {title === null ? shortId(id) : '…'}
      </span>
    )
  const text = <bdi>{title}</bdi>
  return isPlain ? text : <Link to={recordUrl(entity, id)}>{text}</Link>
}

interface ValueProps {
  field: Field
  value: unknown
  /** For a cell of a table. */
  isBrief?: boolean
}

function Items({ field, items, isBrief }: { field: Field; items: unknown[]; isBrief?: boolean }): VNode {
  const shown = isBrief ? items.slice(0, ITEMS_IN_BRIEF) : items
  const isNested = ['object', 'list', 'json'].includes(field.kind)
  return (
    <span class={isNested ? 'stack' : 'chips'}>
      {shown.map((item, place) => (
        <span key={place} class={isNested || ['enum', 'file'].includes(field.kind) ? undefined : 'chip'}>
          <Value field={field} value={item} isBrief={isBrief} />
        </span>
      ))}
      {shown.length < items.length && <span class="muted small">+{items.length - shown.length}</span>}
    </span>
  )
}

export const Facts = ({ fields, record }: { fields: Field[]; record: Record<string, unknown> }): VNode => (
  <dl class="facts">
    {fields.map((field) => (
      <div key={field.name} class={isWide(field) ? 'wide' : undefined}>
        <dt>{labelOf(field)}</dt>
        <dd>
          <Value field={field} value={record[field.name]} />
        </dd>
      </div>
    ))}
  </dl>
)

/** A stored value, to read. */
export function Value({ field, value, isBrief }: ValueProps): VNode {
  if (isBlank(value)) return <span class="muted">–</span>
  if (field.kind === 'file' && isFile(value))
    return <ShownFile field={field} file={value} isBrief={isBrief} />
  if (field.kind === 'list' && Array.isArray(value))
    return <Items field={field.item} items={value} isBrief={isBrief} />
  if (field.kind === 'object' && isRecord(value)) return <Facts fields={field.fields} record={value} />
  if (field.kind === 'boolean') return <>{value ? 'Yes' : 'No'}</>
  if (field.kind === 'json' || typeof value !== 'string')
    return typeof value === 'number' ? <>{value}</> : <pre>{JSON.stringify(value, null, 2)}</pre>
  if (field.kind === 'reference') return <Reference to={field.to} id={value} />
  if (field.kind === 'date') return <Time value={value} />
  if (field.kind === 'enum')
    return (
      <span class={`badge tone-${field.values.indexOf(value) % TONES}`}>{itemInWords(field, value)}</span>
    )
  return <bdi class={field.name === 'id' ? 'id' : isBrief ? undefined : 'prose'}>{value}</bdi>
}
