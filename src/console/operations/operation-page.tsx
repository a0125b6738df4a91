import type { VNode } from 'preact'
import type { OperationView } from '../../../routes/console/contract.js'
import { inWords } from '../parts/words.js'
import { Page } from '../shell/page.js'
import { OperationForm } from './operation-form.js'

export const OperationPage = ({ operation }: { operation: OperationView }): VNode => (
  <Page title={inWords(operation.name)} isNarrow>
    <div class="card padded">
      <OperationForm operation={operation} draftKey={`/-/operations/${operation.name} `} />
    </div>
  </Page>
)
