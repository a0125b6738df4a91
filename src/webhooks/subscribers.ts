import type { Entity, Row } from '../core/definition/entity.js'
import type { Follower } from '../db/changes/follower.js'
import { type Change, type Store, walk } from '../db/store/store.js'
import type { Held } from '../services/accounts/in-use.js'
import { type Account, isBehind, type Sessions } from '../services/accounts/sessions.js'
import { eventOf, readerOf, Webhook, type WebhookRow } from './webhook.js'

/** No session or key, so only the account itself can end it. */
export const STANDING = { id: '', expiresAt: Infinity }

/** The webhooks, held in memory so that a write needs no call to learn of them. */
export class Subscribers implements Follower {
  readonly entities = [Webhook]
  /** Those that send, by id. */
  readonly active = new Map<string, WebhookRow>()
  readonly #all = new Map<string, WebhookRow | 'deleted'>()
  /** Each webhook's maker and user, who stay in memory while it does. */
  readonly #accounts = new Map<string, Held<Account>[]>()

  constructor(
    private readonly sessions: Sessions,
    private readonly onSwitch: (id: string, isOn: boolean) => void,
  ) {
    sessions.listeners.add(() => this.#judge())
  }

  whyOff(webhook: WebhookRow): string | undefined {
    if (webhook.offReason !== null) return webhook.offReason
    if (!webhook._isHere) return 'The store was restored from a backup'
    const [maker, reader] = this.#hold(webhook)
    // No change may be lost while they are being read. A delivery waits for them.
    if (!maker.isLoaded || !reader.isLoaded) return undefined
    const role = this.sessions.check(maker.value, STANDING).unwrapOr(undefined)?.role
    if (role !== 'ADMIN') return role ? 'Its maker is no longer an admin' : 'Its maker is disabled'
    return this.sessions.check(reader.value, STANDING).isOk() ? undefined : 'Its user is disabled'
  }

  #hold(webhook: WebhookRow): [Held<Account>, Held<Account>] {
    const { accounts } = this.sessions
    return [accounts.hold(webhook.makerId), accounts.hold(readerOf(webhook))]
  }

  async loadAccounts(id: string): Promise<void> {
    const lacking = this.#accounts.get(id)?.filter((account) => isBehind(account)) ?? []
    if (lacking.length === 0) return
    await Promise.all(lacking.map((account) => this.sessions.accounts.load(account)))
    this.#judge()
  }

  to({ entity, kind }: Change): WebhookRow[] {
    const names = [eventOf(entity, kind), eventOf(entity, '*'), '*']
    return [...this.active.values()].filter(({ events }) => events.some((event) => names.includes(event)))
  }

  note(_entity: Entity, row: Row): void {
    const known = this.#all.get(row.id)
    if (known === 'deleted' || row.version <= (known?.version ?? 0)) return
    const webhook = Webhook.schema.parse(row)
    this.#all.set(row.id, webhook)
    this.#accounts.set(row.id, this.#hold(webhook))
    this.#judge()
    this.loadAccounts(row.id).catch(() => undefined)
  }

  forget(_entity: Entity, id: string): void {
    this.#all.set(id, 'deleted')
    this.#accounts.delete(id)
    this.#judge()
  }

  async load(store: Store): Promise<void> {
    const gone = new Set(this.#all.keys())
    for await (const rows of walk(store, Webhook))
      for (const row of rows) {
        gone.delete(row.id)
        this.note(Webhook, row)
      }
    for (const id of gone) this.forget(Webhook, id)
    await Promise.all(Array.from(this.#accounts.keys(), (id) => this.loadAccounts(id)))
  }

  #judge(): void {
    for (const [id, webhook] of this.#all) {
      const wasOn = this.active.has(id)
      if (webhook !== 'deleted' && !this.whyOff(webhook)) this.active.set(id, webhook)
      else this.active.delete(id)
      const isOn = this.active.has(id)
      if (isOn !== wasOn) this.onSwitch(id, isOn)
    }
  }
}
