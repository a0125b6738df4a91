import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { get, send } from '../api/http.js'
import { useAction } from '../api/use-action.js'
import { useLoad } from '../api/use-load.js'
import { useRefresh } from '../api/use-refresh.js'
import { Reference } from '../fields/value.js'
import type { Attempt } from '../jobs/job-page.js'
import { ErrorText, jobUrl } from '../jobs/jobs.js'
import { Confirm } from '../parts/dialog.js'
import { Icon } from '../parts/icon.js'
import { ProblemNote } from '../parts/problem-note.js'
import { FactList, Rows } from '../parts/rows.js'
import { Empty, Failed, Loading } from '../parts/states.js'
import { Time } from '../parts/time.js'
import { announce } from '../parts/toast.js'
import { Page } from '../shell/page.js'
import { go, Link } from '../shell/router.js'
import { type Webhook, WebhookDialog, WEBHOOKS } from './webhook-form.js'

type Delivery = Attempt & { id: string; type: string; status: number | null }

const BACK = { to: '/-/webhooks', name: 'Webhooks' }

const Switch = ({ enabled }: Pick<Webhook, 'enabled'>): VNode => (
  <span class={enabled ? 'badge tone-2' : 'badge bad'}>{enabled ? 'On' : 'Off'}</span>
)

export function WebhooksPage(): VNode {
  const all = useLoad('', () => get<Webhook[]>(WEBHOOKS))
  useRefresh(all)
  const [isAdding, setAdding] = useState(false)
  const add = (
    <button type="button" class="solid" onClick={() => setAdding(true)}>
      <Icon name="plus" /> New webhook
    </button>
  )
  return (
    <Page title="Webhooks" note="Each tells another system when records change." actions={add}>
      <Failed load={all} />
      {!all.value && !all.problem && <Loading />}
      {all.value?.length === 0 && <Empty title="No webhooks yet" />}
      {all.value?.[0] && (
        <Rows
          label="Webhooks"
          items={all.value}
          columns={{
            URL: ({ id, url }) => <Link to={`${BACK.to}/${id}`}>{url}</Link>,
            State: Switch,
            Events: ({ events }) => events.join(', '),
            'Reads as': ({ userId }) => <Reference to="User" id={userId} />,
          }}
        />
      )}
      {isAdding && <WebhookDialog onSaved={all.reload} onClose={() => setAdding(false)} />}
    </Page>
  )
}

const Deliveries = ({ deliveries }: { deliveries: Delivery[] }): VNode =>
  deliveries.length === 0 ? (
    <Empty title="Nothing has been sent yet">Each attempt appears here, with the receiver's answer.</Empty>
  ) : (
    <Rows
      label="Latest deliveries"
      items={deliveries}
      columns={{
        Event: ({ id, type }) => <Link to={jobUrl(id)}>{type}</Link>,
        Answer: ({ status, error }) => (
          <span class={error ? 'badge bad' : 'badge tone-2'}>{status ?? 'None'}</span>
        ),
        Attempt: ({ attempt }) => attempt,
        Time: ({ at }) => <Time value={at} withSeconds />,
        Error: ErrorText,
      }}
    />
  )

export function WebhookPage({ id }: { id: string }): VNode {
  const url = `${WEBHOOKS}/${id}`
  const load = useLoad('', () => Promise.all([get<Webhook>(url), get<Delivery[]>(`${url}/deliveries`)]))
  useRefresh(load)
  const [webhook, deliveries = []] = load.value ?? []
  const switching = useAction()
  const [open, setOpen] = useState<'change' | 'delete'>()
  const close = (): void => setOpen(undefined)

  async function remove(): Promise<void> {
    await send('DELETE', url)
    announce('Webhook deleted')
    go(BACK.to, { replace: true })
  }

  const flip = (): Promise<unknown> => send('PATCH', url, { enabled: !webhook?.enabled }).then(load.reload)
  const actions = webhook && (
    <div class="actions">
      <button type="button" aria-busy={switching.isBusy} onClick={() => switching.run(flip)}>
        Switch {webhook.enabled ? 'off' : 'on'}
      </button>
      <button type="button" onClick={() => setOpen('change')}>
        Change
      </button>
      <button type="button" class="danger" onClick={() => setOpen('delete')}>
        Delete
      </button>
    </div>
  )
  return (
    <Page title="Webhook" note={<span class="id">{webhook?.url}</span>} back={BACK} actions={actions}>
      <Failed load={load} />
      <ProblemNote problem={switching.problem} />
      {!webhook && !load.problem && <Loading />}
      {webhook?.disabledReason && (
        <p class="note warn">
          {webhook.disabledReason}. Changes that are made while it is off are never sent.
        </p>
      )}
      {webhook && (
        <>
          <div class="card padded">
            <FactList
              facts={{
                State: <Switch enabled={webhook.enabled} />,
                Events: webhook.events.join(', '),
                'Reads as': <Reference to="User" id={webhook.userId} />,
                Maker: <Reference to="User" id={webhook.makerId} />,
              }}
            />
          </div>
          <h2>Latest deliveries</h2>
          <Deliveries deliveries={deliveries} />
        </>
      )}
      {open === 'change' && <WebhookDialog webhook={webhook} onSaved={load.reload} onClose={close} />}
      {open === 'delete' && (
        <Confirm title="Delete this webhook?" deed="Delete" onConfirm={remove} onClose={close}>
          <p>Its secret goes with it, and so do the deliveries that have yet to be made.</p>
        </Confirm>
      )}
    </Page>
  )
}
