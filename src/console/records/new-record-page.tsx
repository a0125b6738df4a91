import type { VNode } from 'preact'
import type { EntityView, Field } from '../../../routes/console/contract.js'
import { backTo } from '../lists/list-page.js'
import { inLowerWords } from '../parts/words.js'
import { Page } from '../shell/page.js'
import { go, listUrl, recordUrl } from '../shell/router.js'
import { CreateForm } from './create-form.js'

export const NewRecordPage = ({ entity, fields }: { entity: EntityView; fields: Field[] }): VNode => (
  <Page title={`New ${inLowerWords(entity.name)}`} back={backTo(entity)} isNarrow>
    <div class="card padded">
      <CreateForm
        entity={entity}
        fields={fields}
        draftKey={`${listUrl(entity)}/new `}
        deed="Create"
        takesFocus
        nextKey={({ id }) => `${recordUrl(entity, id)} `}
        onCreated={({ id }) => go(recordUrl(entity, id), { replace: true })}
      />
    </div>
  </Page>
)
