import { signal } from '@preact/signals'
import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Field } from '../../../routes/console/contract.js'
import { BASE, get, send } from '../api/http.js'
import { useLoad } from '../api/use-load.js'
import { Form, textField } from '../fields/form.js'
import { useEdits } from '../fields/use-edits.js'
import { Reference } from '../fields/value.js'
import { Confirm, Dialog } from '../parts/dialog.js'
import { Icon } from '../parts/icon.js'
import { Section } from '../parts/section.js'
import { Failed, Loading } from '../parts/states.js'
import { Time } from '../parts/time.js'
import { announce } from '../parts/toast.js'

const OWN_KEYS = `${BASE}/api/me/keys`

interface Key {
  id: string
  name: string
  scopes: string[]
  userId: string
  expiresAt: string | null
}

/** Rises with each change, which both lists may show. */
const changes = signal(0)

function KeyList({ url, empty }: { url: string; empty: string }): VNode {
  const keys = useLoad(String(changes.value), () => get<Key[]>(url))
  const [doomed, setDoomed] = useState<Key>()

  async function revoke({ id }: Key): Promise<void> {
    await send('DELETE', `${url}/${id}`)
    setDoomed(undefined)
    changes.value += 1
    announce('Key revoked')
    // Its button is about to go.
    setTimeout(() => document.querySelector('main')?.focus({ preventScroll: true }))
  }

  return (
    <>
      <Failed load={keys} />
      {!keys.value && !keys.problem && <Loading />}
      {keys.value?.length === 0 && <p class="muted">{empty}</p>}
      <ul class="entries">
        {keys.value?.map((key) => (
          <li key={key.id} class="key">
            <div>
              <p class="byline">
                <strong id={url + key.id}>
                  <bdi>{key.name}</bdi>
                </strong>
                {url !== OWN_KEYS && <Reference to="User" id={key.userId} />}
                <span class="muted small">
                  {key.expiresAt ? (
                    <>
                      Expires <Time value={key.expiresAt} />
                    </>
                  ) : (
                    'Never expires'
                  )}
                </span>
              </p>
              <span class="chips">
                {key.scopes.map((scope) => (
                  <span key={scope} class="chip">
                    {scope}
                  </span>
                ))}
              </span>
            </div>
            <button
              type="button"
              class="danger"
              aria-describedby={url + key.id}
              onClick={() => setDoomed(key)}
            >
              Revoke
            </button>
          </li>
        ))}
      </ul>
      {doomed && (
        <Confirm
          title="Revoke this key?"
          deed="Revoke"
          onConfirm={() => revoke(doomed)}
          onClose={() => setDoomed(undefined)}
        >
          <p>
            Whatever uses{' '}
            <strong>
              <bdi>{doomed.name}</bdi>
            </strong>{' '}
            is refused from now on.
          </p>
        </Confirm>
      )}
    </>
  )
}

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
      item: { kind: 'enum', name: '', values: scopes, ...required },
      ...required,
    },
  ]
}

function Secret({ secret, onClose }: { secret: string; onClose: () => void }): VNode {
  const [isCopied, setCopied] = useState(false)
  return (
    <>
      <p>Copy it now, as it is shown only once. Send it as a Bearer token.</p>
      <p class="id secret">{secret}</p>
      <div class="actions end">
        {isSecureContext && (
          <button
            type="button"
            onClick={() => void navigator.clipboard.writeText(secret).then(() => setCopied(true))}
          >
            {isCopied ? 'Copied' : 'Copy'}
          </button>
        )}
        <button type="button" class="solid" ref={(button) => button?.focus()} onClick={onClose}>
          Done
        </button>
      </div>
    </>
  )
}

function NewKey({ scopes, onClose }: { scopes: string[]; onClose: () => void }): VNode {
  const edits = useEdits(keyFields(scopes))
  const [secret, setSecret] = useState<string>()
  async function create(): Promise<void> {
    setSecret((await send<{ key: string }>('POST', OWN_KEYS, edits.whole())).key)
    changes.value += 1
  }
  return (
    <Dialog title={secret ? 'Your new key' : 'New API key'} onClose={onClose}>
      {secret ? (
        <Secret secret={secret} onClose={onClose} />
      ) : (
        <Form edits={edits} deed="Create key" onSubmit={create}>
          <button type="button" onClick={onClose}>
            Cancel
          </button>
        </Form>
      )}
    </Dialog>
  )
}

export function OwnKeys({ scopes }: { scopes: string[] }): VNode {
  const [isAdding, setAdding] = useState(false)
  const add = (
    <button type="button" onClick={() => setAdding(true)}>
      <Icon name="plus" /> New key
    </button>
  )
  return (
    <Section title="API keys" note="A key acts as you, within its scopes." action={add}>
      <KeyList
        url={OWN_KEYS}
        empty="You have none. Make one for each script or service that calls the API."
      />
      {isAdding && <NewKey scopes={scopes} onClose={() => setAdding(false)} />}
    </Section>
  )
}

export const AllKeys = (): VNode => (
  <Section title="Everyone's keys" note="As an admin, you can revoke any of them.">
    <KeyList url={`${BASE}/api/keys`} empty="Nobody has a key." />
  </Section>
)
