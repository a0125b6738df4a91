import fp from 'fastify-plugin'
import { z } from 'zod'
import { toMarkedJson } from '../core/helpers/marked-json.js'
import { DUET } from '../core/request/keys.js'
import { follow } from '../db/changes/follower.js'
import { pagesOf } from '../db/store/store.js'
import { ownJob } from '../jobs/definition.js'
import { originOf } from '../jobs/enqueue.js'
import { adding, asJob, Job, removing, rewrite } from '../jobs/rows.js'
import { guardedResolver, type ResolveHost } from './addresses.js'
import { deliveryJob } from './deliver.js'
import { deliveriesOf } from './events.js'
import { addWebhookOperations } from './operations.js'
import type { Sender } from './send.js'
import { Subscribers } from './subscribers.js'
import { jobNameOf, Webhook } from './webhook.js'

export const webhooksPlugin = fp<{ resolveHost?: ResolveHost }>(
  (app, { resolveHost }, done) => {
    const { database, jobs, onStoreOpen, registry, sessions, settings } = app[DUET]
    const { worker } = jobs
    const resolve = guardedResolver(settings.webhookAllow, resolveHost)
    let sending: Promise<Sender> | undefined
    const sender = (): Promise<Sender> =>
      (sending ??= import('./send.js').then(({ Sender }) => new Sender(resolve)))
    const onSwitchedOff = (id: string, reason: string): void =>
      app.log.error({ webhook_id: id, reason }, 'webhook was switched off')
    const subscribers: Subscribers = new Subscribers(sessions, (id, isOn) =>
      isOn
        ? worker.serve(deliveryJob({ registry, sessions, subscribers, sender, onSwitchedOff }, id))
        : worker.drop(jobNameOf(id)),
    )
    registry.add(Webhook)
    registry.listeners.beforeCommit.push((ctx, changes) => deliveriesOf(registry, subscribers, ctx, changes))

    const clear = ownJob({
      name: 'clearDeliveries',
      input: z.string(),
      async run(ctx, id) {
        const store = registry.storeFor(ctx)
        for await (const rows of pagesOf(store, Job, { name: jobNameOf(String(id)) }))
          await Promise.all(rows.map((row) => rewrite(store, asJob(row), removing)))
      },
    })
    worker.serve(clear)
    addWebhookOperations(app, {
      ...{ subscribers, resolve },
      // Later, so that it also finds those of the writes that are under way.
      clearing: (ctx, id) =>
        adding({
          ...originOf(ctx),
          name: clear.name,
          input: toMarkedJson([id]),
          runAt: new Date(Date.now() + 5000),
        }),
    })

    const closing = new AbortController()
    onStoreOpen.push(() => follow(database.feed, worker.store, subscribers, () => undefined, closing.signal))
    app.addHook('onClose', async () => {
      closing.abort()
      ;(await sending)?.close()
    })
    done()
  },
  { name: 'duet-webhooks', dependencies: ['duet-jobs', 'duet-auth'] },
)
