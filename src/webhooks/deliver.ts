import { errors } from '../core/errors/errors.js'
import { Fault } from '../core/errors/results.js'
import { LOST_RACE, retryLostRaces } from '../core/helpers/retry.js'
import { type Credential, Ctx } from '../core/request/ctx.js'
import type { Internals } from '../core/request/keys.js'
import { type Store, update } from '../db/store/store.js'
import { type Definition, type OwnCall, ownJob } from '../jobs/definition.js'
import { asJob, getJob, Job } from '../jobs/rows.js'
import { messageFor } from './events.js'
import type { Sender } from './send.js'
import { STANDING, type Subscribers } from './subscribers.js'
import { DELIVERIES, jobNameOf, readerOf, Webhook } from './webhook.js'

/** The last attempt comes 27 hours after the first. */
const RETRIES = { attempts: 16, retryDelay: 5, timeout: 15, concurrency: 8 }
const GONE = 410
const LOOKED_AT = 200

export interface DeliveryParts extends Pick<Internals, 'registry' | 'sessions'> {
  subscribers: Subscribers
  sender: () => Promise<Sender>
  onSwitchedOff: (id: string, reason: string) => void
}

/** One record that the receiver cannot take is no reason to stop the others. */
async function hasWorkedSince(store: Store, webhookId: string, jobId: string): Promise<boolean> {
  const since = (await getJob(store, jobId))?.log[0]?.at ?? new Date()
  const done = await store.page(Job, {
    where: { name: jobNameOf(webhookId), state: 'done' },
    limit: LOOKED_AT,
  })
  return done.some((row) => {
    const last = asJob(row).log.at(-1)
    return last !== undefined && last.status !== null && last.at > since
  })
}

export function deliveryJob(parts: DeliveryParts, id: string): Definition {
  const { registry, sessions, subscribers } = parts

  const switchOff = (store: Store, offReason: string): Promise<void> =>
    retryLostRaces(async () => {
      const row = await store.get(Webhook, id)
      if (row?.offReason !== null) return undefined
      const change = update(Webhook, row, { offReason })
      if (!(await store.write([change]))) return LOST_RACE
      subscribers.note(Webhook, change.after)
      parts.onSwitchedOff(id, offReason)
      return undefined
    })

  async function deliver(ctx: Ctx, input: unknown, call: OwnCall): Promise<void> {
    await subscribers.loadAccounts(id)
    const webhook = subscribers.active.get(id)
    if (!webhook) throw new Fault(errors.unavailable({ reason: 'the webhook is switched off' }))
    const userId = readerOf(webhook)
    const account = await sessions.accountOf(userId)
    const check: Credential['check'] = () => sessions.check(account.value, STANDING)
    const identity = { meter: ctx.identity.meter, userId, check }
    const message = await messageFor(registry, new Ctx(ctx.requestId, identity), input)
    if (!message) return
    const body = JSON.stringify({ type: message.type, timestamp: call.createdAt, data: message.data })
    const sending = (await parts.sender()).post({ ...webhook, body, id: call.id, signal: call.signal })
    call.status = await sending.catch((cause: unknown) => {
      throw new Fault(errors.unavailable({ reason: 'the receiver was not reached', cause }))
    })
    if (call.status < 200 || call.status > 299)
      throw new Fault(errors.unavailable({ reason: `the receiver answered ${call.status}` }))
  }

  return ownJob({
    ...RETRIES,
    name: DELIVERIES + id,
    run: deliver,
    async onFailure(ctx, { status, attempt, id: jobId }) {
      const store = registry.storeFor(ctx)
      if (status === GONE) await switchOff(store, `The receiver answered ${GONE} Gone`)
      else if (attempt >= RETRIES.attempts && !(await hasWorkedSince(store, id, jobId)))
        await switchOff(store, 'Its deliveries have failed for a day')
    },
  })
}
