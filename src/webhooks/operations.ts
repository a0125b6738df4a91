// How admins make webhooks and look after them.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyInstance } from 'fastify'
import { ok } from 'neverthrow'
import { z } from 'zod'
import { addDataRoute } from '../../routes/console/data-route.js'
import { idSchema } from '../core/definition/shape.js'
import { invalid, noSuch } from '../core/definition/validation.js'
import { errors, type Issue } from '../core/errors/errors.js'
import { Fault, orThrow } from '../core/errors/results.js'
import { isId } from '../core/helpers/ids.js'
import { pickBy } from '../core/helpers/objects.js'
import { LOST_RACE } from '../core/helpers/retry.js'
import type { Ctx } from '../core/request/ctx.js'
import { DUET } from '../core/request/keys.js'
import { refuseKey } from '../core/request/scopes.js'
import { basePathOf } from '../core/settings/settings.js'
import { onceCommitted } from '../db/ctx-transaction.js'
import { type Change, creation, deletion, firstVersion, update } from '../db/store/store.js'
import { addBuiltIn, builtIn, inRest, PAGING } from '../operations/built-in.js'
import { stage } from '../services/writes/stage.js'
import { ForbiddenAddress, hostOf, type ResolveHost } from './addresses.js'
import { deliverySchema, latestAttempts } from './attempts.js'
import { STANDING, type Subscribers } from './subscribers.js'
import { eventOf, KINDS, readerOf, SECRET_PREFIX, SWITCHED_ON, Webhook, type WebhookRow } from './webhook.js'

const MAX_WEBHOOKS = 100
/** Longer than the other instances take to read the change feed. */
const HEARD_MS = 400
const LOOKUP_MS = 2000

const isWebUrl = (url: URL | null): boolean =>
  url !== null && ['http:', 'https:'].includes(url.protocol) && url.username + url.password === ''

const settable = {
  url: z
    .string()
    .trim()
    .max(2000)
    .refine((url) => isWebUrl(URL.parse(url)), 'Give an http:// or https:// URL, without a login in it')
    .meta({ examples: ['https://hooks.example.com/duet'] }),
  events: z
    .array(z.string().max(200))
    .min(1)
    .max(200)
    .describe('As in ticket.created, ticket.* or *.')
    .meta({ examples: [['user.created']] }),
  userId: idSchema()
    .optional()
    .describe('Whose read rules apply. By default, those of the admin who saves it.'),
}

const webhookSchema = z.object({
  id: idSchema(),
  url: z.string(),
  events: z.array(z.string()),
  userId: idSchema(),
  makerId: idSchema().describe('The admin who made it, or last changed it.'),
  enabled: z.boolean(),
  disabledReason: z.string().nullable(),
  createdAt: z.iso.datetime(),
  updatedAt: z.iso.datetime(),
})

export interface OperationParts {
  subscribers: Subscribers
  resolve: ResolveHost
  /** The changes that have its deliveries removed. */
  clearing: (ctx: Ctx, id: string) => Change[]
}

export function addWebhookOperations(app: FastifyInstance, parts: OperationParts): void {
  const { database, registry, sessions, settings } = app[DUET]
  const { subscribers } = parts
  const all = { access: 'admin' as const, tags: ['Webhooks'], url: '/api/system/webhooks' }
  const id = idSchema()
  const one = {
    ...all,
    url: `${all.url}/:id`,
    input: { id },
    returns: webhookSchema,
    errors: [errors.notFound],
  }

  const knownEvents = (): string[] => [
    '*',
    ...[...registry.served].flatMap((name) => ['*', ...KINDS].map((kind) => eventOf({ name }, kind))),
  ]
  if (settings.console) addDataRoute(app, '/webhook-events', 'admin', knownEvents)

  function shown(webhook: WebhookRow): z.output<typeof webhookSchema> {
    const disabledReason = subscribers.whyOff(webhook) ?? null
    return { ...webhook, userId: readerOf(webhook), enabled: disabledReason === null, disabledReason }
  }

  const stored = async (ctx: Ctx): Promise<WebhookRow[]> =>
    (await registry.storeFor(ctx).page(Webhook, { where: {}, limit: 2 * MAX_WEBHOOKS })).map((row) =>
      Webhook.schema.parse(row),
    )

  async function existing(ctx: Ctx, wanted: string): Promise<WebhookRow> {
    const row = isId(wanted) ? await registry.storeFor(ctx).get(Webhook, wanted) : undefined
    if (row) return Webhook.schema.parse(row)
    throw new Fault(errors.notFound({ entity: 'Webhook', why: 'there is no such webhook' }))
  }

  /** A name that does not resolve now may do so later, and each delivery checks it again. */
  async function refuseFaults(
    ctx: Ctx,
    given: { url?: string; events?: string[]; userId?: string },
  ): Promise<string> {
    refuseKey(ctx, 'make or change a webhook')
    const { url, events = [], userId } = given
    const known = knownEvents()
    const message = `There is no such event. Give one of ${known.join(', ')}`
    const issues = events.flatMap((event, place): Issue[] =>
      known.includes(event) ? [] : [{ path: ['events', place], code: 'invalid_value', message }],
    )
    if (userId !== undefined && sessions.check((await sessions.accountOf(userId)).value, STANDING).isErr())
      issues.push({ path: ['userId'], ...noSuch('enabled User') })
    const lookup = url === undefined ? undefined : parts.resolve(hostOf(new URL(url)))
    await Promise.race([lookup, sleep(LOOKUP_MS, undefined, { ref: false })]).catch((thrown: unknown) => {
      if (thrown instanceof ForbiddenAddress)
        issues.push({ path: ['url'], code: 'forbidden_address', message: thrown.message })
    })
    if (issues.length > 0) throw new Fault(invalid(issues))
    return orThrow(ctx.user).id
  }

  /** The webhook's own change comes first. Once this has answered, every instance goes by it. */
  async function save(ctx: Ctx, changesFor: () => Promise<[Change, ...Change[]]>): Promise<WebhookRow> {
    const { after, before } = await registry.commits.inTurn(ctx, Webhook.name, async (turn) => {
      const changes = await changesFor()
      return (await stage(registry, ctx, turn, changes)) ? changes[0] : LOST_RACE
    })
    const webhook = Webhook.schema.parse(after ?? before)
    onceCommitted(ctx, () =>
      after ? subscribers.note(Webhook, after) : subscribers.forget(Webhook, webhook.id),
    )
    if (database.peers) await sleep(HEARD_MS)
    return webhook
  }

  addBuiltIn(app, [
    builtIn({
      ...all,
      name: 'createSystemWebhook',
      method: 'POST',
      summary: "Make a webhook. Its secret is shown only now. For an admin's session",
      input: settable,
      returns: webhookSchema.extend({ secret: z.string() }),
      status: 201,
      errors: [errors.conflict],
      async run(ctx, { url, events, userId }, call) {
        const makerId = await refuseFaults(ctx, { url, events, userId })
        const secret = SECRET_PREFIX + randomBytes(32).toString('base64')
        const values = { url, events, userId: userId ?? null, makerId, secret, ...SWITCHED_ON }
        const webhook = await save(ctx, async () => {
          if ((await stored(ctx)).length < MAX_WEBHOOKS) return [creation(Webhook, firstVersion(values))]
          throw new Fault(
            errors.conflict({ reason: `There can be ${MAX_WEBHOOKS} webhooks. Delete one first` }),
          )
        })
        call.setHeader('cache-control', 'no-store')
        if (inRest(call)) call.setHeader('location', `${basePathOf(settings)}${all.url}/${webhook.id}`)
        return ok({ ...shown(webhook), secret })
      },
    }),
    builtIn({
      ...all,
      name: 'systemWebhooks',
      operationId: 'listSystemWebhooks',
      method: 'GET',
      summary: 'List the webhooks. For admins',
      returns: z.array(webhookSchema),
      records: MAX_WEBHOOKS,
      run: async (ctx) => ok((await stored(ctx)).map(shown)),
    }),
    builtIn({
      ...one,
      name: 'systemWebhook',
      operationId: 'getSystemWebhook',
      method: 'GET',
      summary: 'Get a webhook. For admins',
      run: async (ctx, input) => ok(shown(await existing(ctx, input.id))),
    }),
    builtIn({
      ...one,
      name: 'updateSystemWebhook',
      method: 'PATCH',
      summary: "Change a webhook or switch it, and become its maker. For an admin's session",
      input: { id, ...z.object(settable).partial().shape, enabled: z.boolean().optional() },
      async run(ctx, { id: wanted, enabled, ...given }) {
        const makerId = await refuseFaults(ctx, given)
        const switched = enabled
          ? SWITCHED_ON
          : enabled === false && { offReason: 'An admin has switched it off' }
        const values = { ...pickBy(given, (value: unknown) => value !== undefined), ...switched, makerId }
        return ok(shown(await save(ctx, async () => [update(Webhook, await existing(ctx, wanted), values)])))
      },
    }),
    builtIn({
      ...one,
      name: 'deleteSystemWebhook',
      method: 'DELETE',
      summary: "Delete a webhook, with its deliveries. For an admin's session",
      async run(ctx, { id: wanted }) {
        refuseKey(ctx, 'delete a webhook')
        const changesFor = async (): Promise<[Change, ...Change[]]> => [
          deletion(Webhook, await existing(ctx, wanted)),
          ...parts.clearing(ctx, wanted),
        ]
        return ok(shown(await save(ctx, changesFor)))
      },
    }),
    builtIn({
      ...one,
      name: 'systemWebhookDeliveries',
      operationId: 'listSystemWebhookDeliveries',
      method: 'GET',
      url: `${one.url}/deliveries`,
      summary: "List a webhook's latest attempts, newest first. For admins",
      input: { id, limit: PAGING.limit },
      returns: z.array(deliverySchema),
      records: 800,
      run: async (ctx, { id: wanted, limit }) =>
        ok(await latestAttempts(registry.storeFor(ctx), (await existing(ctx, wanted)).id, limit)),
    }),
  ])
}
