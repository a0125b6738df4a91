import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import type { EntityView, Rights } from '../../../routes/console/contract.js'
import { get, OWN, type Row } from '../api/http.js'
import { offered, ownFields, RECORD_FIELDS, titleField, titleOf } from '../api/records.js'
import { noteTitle } from '../api/titles.js'
import { useLive } from '../api/use-live.js'
import { type Loaded, useLoad } from '../api/use-load.js'
import { Unoffered } from '../fields/form.js'
import { UnsavedUnder } from '../fields/unsaved.js'
import { recordUrl } from '../shell/router.js'
import { isProse } from '../typing/drafts.js'
import { Facts } from '../fields/value.js'
import { Timeline } from '../history/timeline.js'
import { backTo } from '../lists/list-page.js'
import { RecordOperations } from '../operations/record-operations.js'
import { ProblemNote } from '../parts/problem-note.js'
import { Failed, Loading } from '../parts/states.js'
import { inLowerWords, inWords } from '../parts/words.js'
import { Page } from '../shell/page.js'
import { readKept } from '../typing/kept.js'
import { DeleteDialog } from './delete-dialog.js'
import { EditForm, useRecordEdits } from './edit-form.js'
import { Related, relationsOf } from './related.js'

interface RecordProps {
  entity: EntityView
  id: string
}

interface Found {
  record: Row
  rights: Rights
}

function Failure({ entity, load }: { entity: EntityView; load: Loaded<Found> }): VNode {
  const message = `This ${inLowerWords(entity.name)} has been deleted, or is not open to you`
  return load.problem?.status === 404 ? (
    <ProblemNote problem={load.problem} message={message} />
  ) : (
    <Failed load={load} />
  )
}

export function RecordPage({ entity, id }: RecordProps): VNode {
  const load = useLoad('', async () => {
    const [record, rights] = await Promise.all([
      get<Row>(`${entity.path}/${id}`),
      get<Rights>(`${OWN}/data/rights/${entity.name}/${id}`),
    ])
    noteTitle(entity, record)
    return { record, rights }
  })
  const page = `${recordUrl(entity, id)} `
  // A draft has to meet each version, to know when it is over.
  useLive(entity, load.reload, () => readKept(page) !== undefined)
  if (load.value) return <LoadedRecord entity={entity} id={id} load={load} found={load.value} />
  return (
    <Page title={inWords(entity.name)} back={backTo(entity)}>
      {load.problem ? <Failure entity={entity} load={load} /> : <Loading />}
      {load.problem?.status === 404 && <UnsavedUnder start={page} />}
      {load.problem?.status === 404 && entity.served.includes('history') && (
        <Timeline entity={entity} id={id} onRestored={load.reload} />
      )}
    </Page>
  )
}

function LoadedRecord({
  entity,
  id,
  load,
  found,
}: RecordProps & { load: Loaded<Found>; found: Found }): VNode {
  const [isDeleting, setDeleting] = useState(false)
  const { rights } = found
  const editable = rights.update ? offered(entity.update, rights) : []
  const page = `${recordUrl(entity, id)} `
  const edits = useRecordEdits(editable, found.record, page)
  // The answer to a save may be newer than the last read.
  const record = { ...found.record, ...edits.state.record }
  const name = inLowerWords(entity.name)
  const isGone = load.problem?.status === 404
  // The note is at the top, and whoever is typing may be far below.
  useEffect(() => (isGone ? scrollTo(0, 0) : undefined), [isGone])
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
      actions={
        <div class="actions">
          {!isGone && <RecordOperations entity={entity.name} id={id} page={page} onDone={load.reload} />}
          {deletion}
        </div>
      }
    >
      <Failure entity={entity} load={load} />
      <div class="record">
        <div class="sections">
          <section class="card padded" aria-label="Fields">
            {others.length > 0 && <Facts fields={others} record={record} />}
            {editable.length > 0 ? (
              <EditForm
                url={`${entity.path}/${id}`}
                edits={edits}
                reload={async () => (await load.reload())?.record}
              />
            ) : (
              <>
                <Unoffered edits={edits} />
                <p class="muted small">You can read this {name}, and not change it.</p>
              </>
            )}
          </section>
          {relationsOf(entity).map((relation) => (
            <Related key={relation.entity.name + relation.field.name} {...relation} id={id} page={page} />
          ))}
          {entity.served.includes('history') && (
            <Timeline
              entity={entity}
              id={id}
              version={isGone ? undefined : record.version}
              mayUpdate={rights.update && !isGone}
              onRestored={load.reload}
            />
          )}
        </div>
        <section class="about" aria-label={`About this ${name}`}>
          <Facts fields={about} record={record} />
        </section>
      </div>
      {isDeleting && <DeleteDialog entity={entity} record={record} onClose={() => setDeleting(false)} />}
    </Page>
  )
}
