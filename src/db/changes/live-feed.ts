import { LRUCache } from 'lru-cache'
import type { Row } from '../../core/definition/entity.js'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import { isRow } from '../../core/definition/present.js'
import type { Link } from '../connection/link.js'
import { type Notice, noticesIn, OUTBOX_TABLE } from './outbox.js'

const ACTIONS = { CREATE: 'created', UPDATE: 'updated', DELETE: 'deleted' } as const

export type Action = Notice['action']

export type Watcher = (action: Action, row: Row) => void

interface Channel {
  watchers: Set<Watcher>
  kill?: () => Promise<unknown>
}

/** One live query for each table that has a watcher, shared by all of them. */
export class LiveFeed {
  readonly #channels = new Map<string, Channel>()
  readonly #turns = new KeyedLock()
  /** A server that does report transactions would make each of their changes arrive twice. */
  readonly #reported = new LRUCache<string, true>({ max: 10_000 })

  async start(link: Link): Promise<void> {
    await this.watch(link, OUTBOX_TABLE, (action, record) => {
      if (action !== 'deleted') return
      for (const notice of noticesIn(record)) if (!this.#reported.delete(keyOf(notice))) this.#deliver(notice)
    })
  }

  /** Gives the function that stops the watch. */
  watch(link: Link, table: string, watcher: Watcher): Promise<() => void> {
    return this.#turns.run(table, async () => {
      const channel = this.#channels.get(table) ?? { watchers: new Set() }
      if (!channel.kill) await this.#listen(link, table, channel)
      this.#channels.set(table, channel)
      channel.watchers.add(watcher)
      return () => {
        channel.watchers.delete(watcher)
        void this.#turns.run(table, async () => {
          if (channel.watchers.size > 0 || this.#channels.get(table) !== channel) return
          this.#channels.delete(table)
          await channel.kill?.()
        })
      }
    })
  }

  /** Live queries end with their connection. */
  async resume(link: Link): Promise<void> {
    for (const table of [...this.#channels.keys()]) {
      await this.#turns.run(table, async () => {
        const channel = this.#channels.get(table)
        if (channel) await this.#listen(link, table, channel)
      })
    }
  }

  #deliver({ table, action, row }: Notice): void {
    for (const watcher of this.#channels.get(table)?.watchers ?? []) watcher(action, row)
  }

  async #listen(link: Link, table: string, channel: Channel): Promise<void> {
    const { messages, kill } = await link.listen(table)
    channel.kill = kill
    void (async () => {
      for (let next = await messages.next(); !next.done; next = await messages.next()) {
        const { action, value } = next.value
        if (action === 'KILLED' || !isRow(value)) continue
        const notice = { table, action: ACTIONS[action], row: value }
        this.#reported.set(keyOf(notice), true)
        this.#deliver(notice)
      }
    })()
  }
}

const keyOf = ({ action, row }: Notice): string => `${action} ${row.id} ${row.version}`
