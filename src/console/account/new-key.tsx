import type { VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import type { Field } from '../../../routes/console/contract.js'
import { BASE, send } from '../api/http.js'
import { Form, textField } from '../fields/form.js'
import { Dialog } from '../parts/dialog.js'
import { Secret } from '../parts/secret.js'
import { useEdits } from '../typing/use-edits.js'

export const OWN_KEYS = `${BASE}/api/me/keys`

function keyFields(scopes: string[]): Field[] {
  const required = { nullable: false, optional: false }
  return [
    textField('name'),
    {
      kind: 'date',
      name: 'expiresAt',
      description: 'Leave it empty for never.',
      nullable: true,
      optional: false,
    },
    {
      kind: 'list',
      name: 'scopes',
      description: 'A write scope also shows the record that it writes.',
      item: { kind: 'enum', name: '', values: scopes, ...required },
      ...required,
    },
  ]
}

interface NewKeyProps {
  scopes: string[]
  onChange: () => void
  onClose: () => void
}

/** Once a key is being made, the dialog stays until its secret has been shown. */
export function NewKey({ scopes, onChange, onClose }: NewKeyProps): VNode {
  const edits = useEdits(keyFields(scopes))
  const [isMaking, setMaking] = useState(false)
  const [secret, setSecret] = useState<string>()
  const isShown = useRef(true)
  useEffect(() => () => void (isShown.current = false), [])

  async function create(): Promise<void> {
    setMaking(true)
    try {
      const { id, key } = await send<{ id: string; key: string }>('POST', OWN_KEYS, edits.whole())
      // Back can leave the page all the same.
      if (isShown.current) setSecret(key)
      else await send('DELETE', `${OWN_KEYS}/${id}`)
    } finally {
      setMaking(false)
      onChange()
    }
  }
  const dismiss = isMaking || secret ? undefined : onClose
  return (
    <Dialog title={secret ? 'Your new key' : 'New API key'} onClose={dismiss}>
      {secret ? (
        <Secret secret={secret} use="Send it as a Bearer token." onClose={onClose} />
      ) : (
        <Form
          edits={edits}
          deed="Create key"
          onSubmit={create}
          explain={({ status = 500, message }) =>
            status >= 500 ? `${message}. If the key is in your list all the same, revoke it` : undefined
          }
        >
          <button type="button" aria-busy={isMaking} onClick={dismiss}>
            Cancel
          </button>
        </Form>
      )}
    </Dialog>
  )
}
