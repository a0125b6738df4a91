import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { EntityView, Rights } from '../../../routes/console/contract.js'
import { get, OWN, type Row } from '../api/http.js'
import { ownFields, RECORD_FIELDS, titleField, titleOf } from '../api/records.js'
import { noteTitle } from '../api/titles.js'
import { useLive } from '../api/use-live.js'
import { useLoad } from '../api/use-load.js'
import { isProse } from '../fields/drafts.js'
import { Facts } from '../fields/value.js'
import { backTo } from '../lists/list-page.js'
import { ProblemNote } from '../parts/problem-note.js'
import { Failed, Loading } from '../parts/states.js'
import { inLowerWords, inWords } from '../parts/words.js'
import { Page } from '../shell/page.js'
import { DeleteDialog } from './delete-dialog.js'
import { EditForm } from './edit-form.js'
import { Related, relationsOf } from './related.js'

export function RecordPage({ entity, id }: { entity: EntityView; id: string }): VNode {
  const [isDeleting, setDeleting] = useState(false)
  const url = `${entity.path}/${id}`
  const load = useLoad('', async () => {
    const [record, rights] = await Promise.all([
      get<Row>(url),
      get<Rights>(`${OWN}/data/rights/${entity.name}/${id}`),
    ])
    noteTitle(entity, record)
    return { record, rights }
  })
  useLive(entity, load.reload)

  const name = inLowerWords(entity.name)
  const isGone = load.problem?.status === 404
  const failure = isGone ? (
    <ProblemNote problem={load.problem} message={`This ${name} has been deleted, or is not open to you`} />
  ) : (
    <Failed load={load} />
  )
  if (!load.value)
    return (
      <Page title={inWords(entity.name)} back={backTo(entity)}>
        {load.problem ? failure : <Loading />}
      </Page>
    )

  const { record, rights } = load.value
  const editable = rights.update ? entity.update.filter((field) => !rights.locked.includes(field.name)) : []
  const title = titleField(entity)
  const isInHeading = title && !isProse(title) ? title.name : undefined
  const others = ownFields(entity).filter(
    (field) => !editable.some((each) => each.name === field.name) && field.name !== isInHeading,
  )
  const about = RECORD_FIELDS.toReversed().flatMap((meta) =>
    entity.shown.filter((field) => field.name === meta),
  )
  const deletion = rights.delete && !isGone && (
    <button type="button" class="danger" onClick={() => setDeleting(true)}>
      Delete
    </button>
  )
  return (
    <Page
      title={isInHeading || !title ? titleOf(entity, record) : inWords(entity.name)}
      back={backTo(entity)}
      actions={deletion}
    >
      {failure}
      <div class="record">
        <div class="sections">
          <section class="card padded" aria-label="Fields">
            {others.length > 0 && <Facts fields={others} record={record} />}
            {editable.length > 0 ? (
              <EditForm
                url={url}
                fields={editable}
                record={record}
                reload={async () => (await load.reload())?.record}
              />
            ) : (
              <p class="muted small">You can read this {name}, and not change it.</p>
            )}
          </section>
          {relationsOf(entity).map((relation) => (
            <Related key={relation.entity.name + relation.field.name} {...relation} id={id} />
          ))}
        </div>
        <section class="about" aria-label={`About this ${name}`}>
          <Facts fields={about} record={record} />
        </section>
      </div>
      {isDeleting && <DeleteDialog entity={entity} record={record} onClose={() => setDeleting(false)} />}
    </Page>
  )
}
