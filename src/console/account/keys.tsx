import { signal } from '@preact/signals'
import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { BASE, get, send } from '../api/http.js'
import { useLoad } from '../api/use-load.js'
import { Reference } from '../fields/value.js'
import { Confirm } from '../parts/dialog.js'
import { Icon } from '../parts/icon.js'
import { Section } from '../parts/section.js'
import { Failed, Loading } from '../parts/states.js'
import { Time } from '../parts/time.js'
import { announce } from '../parts/toast.js'
import { NewKey, OWN_KEYS } from './new-key.js'

interface Key {
  id: string
  name: string
  scopes: string[]
  userId: string
  expiresAt: string | null
}

/** Rises with each change, which both lists may show. */
const changes = signal(0)

function Expiry({ at }: { at: string | null }): VNode {
  const [now, setNow] = useState(Date.now())
  const left = at === null ? Infinity : Date.parse(at) - now
  useEffect(() => {
    const timer = left > 0 && left < 2 ** 31 ? setTimeout(() => setNow(Date.now()), left) : undefined
    return () => clearTimeout(timer)
  }, [left])
  if (at === null) return <span class="muted small">Never expires</span>
  return (
    <span class={left > 0 ? 'muted small' : 'badge bad'}>
      {left > 0 ? 'Expires' : 'Expired'} <Time value={at} />
    </span>
  )
}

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
                <Expiry at={key.expiresAt} />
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
      {isAdding && (
        <NewKey scopes={scopes} onChange={() => (changes.value += 1)} onClose={() => setAdding(false)} />
      )}
    </Section>
  )
}

export const AllKeys = (): VNode => (
  <Section title="Everyone's keys" note="As an admin, you can revoke any of them.">
    <KeyList url={`${BASE}/api/keys`} empty="Nobody has a key." />
  </Section>
)
