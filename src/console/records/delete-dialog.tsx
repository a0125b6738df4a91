import type { VNode } from 'preact'
import type { Dependent, EntityView } from '../../../routes/console/contract.js'
import { type Row, send } from '../api/http.js'
import { loadTotal, titleOf } from '../api/records.js'
import { entityNamed } from '../api/session.js'
import { useLoad } from '../api/use-load.js'
import { backTo } from '../lists/list-page.js'
import { Confirm } from '../parts/dialog.js'
import { announce } from '../parts/toast.js'
import { counted, inLowerWords, inWords } from '../parts/words.js'
import { go } from '../shell/router.js'

/** Of the other records, since a reference to itself holds nothing up. */
async function countOf(
  { entity: name, field }: Dependent,
  target: EntityView,
  record: Row,
): Promise<number | undefined> {
  const entity = entityNamed(name)
  if (!entity?.filters.some((filter) => filter.name === field)) return undefined
  const total = await loadTotal(entity, new URLSearchParams({ [field]: record.id }))
  return total && total - Number(name === target.name && [record[field]].flat().includes(record.id))
}

/** A count holds only what the caller may read, so even at none the sentence stays. */
export function consequence({ entity, plural, onDelete, further }: Dependent, count?: number): string {
  const many = inLowerWords(plural)
  const seen =
    count === undefined
      ? ''
      : ` You can see ${count === 0 ? 'none' : counted(count, { name: entity, plural })}.`
  if (onDelete === 'restrict') return `It cannot be deleted while any ${many} refer to it.${seen}`
  if (onDelete === 'setNull') return `Any ${many} that refer to it stay, without that reference.${seen}`
  const beyond = further.length > 0 ? `, and so are their ${further.map(inLowerWords).join(' and ')}` : ''
  return `Its ${many} are deleted with it${beyond}.${seen}`
}

export const fateOf = ({ served }: EntityView): string =>
  served.includes('deleted')
    ? 'will be deleted, and can be brought back from "Deleted".'
    : 'will be gone for good.'

interface DeleteProps {
  entity: EntityView
  record: Row
  onClose: () => void
}

export function DeleteDialog({ entity, record, onClose }: DeleteProps): VNode {
  const counts = useLoad('', () =>
    Promise.all(entity.dependents.map((each) => countOf(each, entity, record))),
  )

  // Nor does a record that goes with it. Where some may, the service decides.
  const going = entity.dependents.flatMap((each) =>
    each.onDelete === 'cascade' ? [each.plural, ...each.further] : [],
  )
  const isBarred = entity.dependents.some(
    ({ onDelete, plural }, place) =>
      onDelete === 'restrict' && !going.includes(plural) && counts.value?.[place],
  )

  async function remove(): Promise<void> {
    await send('DELETE', `${entity.path}/${record.id}`)
    announce(`${inWords(entity.name)} deleted`)
    const back = backTo(entity)
    go(back.to, { ...back, replace: true })
  }

  return (
    <Confirm
      title={`Delete this ${inLowerWords(entity.name)}?`}
      deed="Delete"
      onConfirm={isBarred ? undefined : remove}
      onClose={onClose}
    >
      <p>
        <strong>
          <bdi>{titleOf(entity, record)}</bdi>
        </strong>{' '}
        {isBarred ? 'is still in use.' : fateOf(entity)}
      </p>
      {entity.dependents.map((each, place) => (
        <p key={place}>{consequence(each, counts.value?.[place])}</p>
      ))}
    </Confirm>
  )
}
