import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Field } from '../../../routes/console/contract.js'
import { BASE, get, OWN, send } from '../api/http.js'
import { useLoad } from '../api/use-load.js'
import { Form, textField } from '../fields/form.js'
import { Dialog } from '../parts/dialog.js'
import { Secret } from '../parts/secret.js'
import { Failed, Loading } from '../parts/states.js'
import { useEdits } from '../typing/use-edits.js'

export const WEBHOOKS = `${BASE}/api/system/webhooks`

// A type alias, so that a form can take it as its values.
export type Webhook = {
  id: string
  url: string
  events: string[]
  userId: string
  makerId: string
  enabled: boolean
  disabledReason: string | null
}

function fieldsOf(events: string[], isNew: boolean): Field[] {
  const required = { nullable: false, optional: false }
  const description = `It gets the records as this user may read them.${isNew ? ' Leave it empty for yourself.' : ''}`
  return [
    { ...textField('url', 'uri'), title: 'URL' },
    { kind: 'reference', to: 'User', name: 'userId', description, nullable: false, optional: isNew },
    {
      kind: 'list',
      name: 'events',
      item: { kind: 'enum', name: '', values: events, ...required },
      ...required,
    },
  ]
}

interface FormProps {
  /** Absent for a new one. */
  webhook?: Webhook
  onSaved: () => unknown
  onClose: () => void
}

/** Once a webhook is being made, the dialog stays until its secret has been shown. */
export function WebhookDialog({ webhook, onSaved, onClose }: FormProps): VNode {
  const events = useLoad('', () => get<string[]>(`${OWN}/data/webhook-events`))
  const edits = useEdits(fieldsOf(events.value ?? [], !webhook), webhook)
  const [isSaving, setSaving] = useState(false)
  const [secret, setSecret] = useState<string>()

  async function save(): Promise<void> {
    setSaving(true)
    try {
      if (webhook) await send('PATCH', `${WEBHOOKS}/${webhook.id}`, edits.changed())
      else setSecret((await send<{ secret: string }>('POST', WEBHOOKS, edits.whole())).secret)
      if (webhook) onClose()
    } finally {
      setSaving(false)
      onSaved()
    }
  }
  const dismiss = isSaving || secret ? undefined : onClose
  return (
    <Dialog title={secret ? 'Its secret' : webhook ? 'Change this webhook' : 'New webhook'} onClose={dismiss}>
      <Failed load={events} />
      {secret ? (
        <Secret
          secret={secret}
          use="The receiver checks each delivery's signature with it."
          onClose={onClose}
        />
      ) : events.value ? (
        <Form edits={edits} deed={webhook ? 'Save' : 'Create webhook'} onSubmit={save} takesFocus>
          <button type="button" aria-busy={isSaving} onClick={dismiss}>
            Cancel
          </button>
        </Form>
      ) : (
        !events.problem && <Loading />
      )}
    </Dialog>
  )
}
