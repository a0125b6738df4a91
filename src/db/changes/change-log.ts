// A live query hears only of writes on its own server node. So for the few tables whose changes must not be missed,
// the engine also notes each write here, and every instance keeps asking.
import { setTimeout as sleep } from 'node:timers/promises'
import { RecordId } from 'surrealdb'
import { z } from 'zod'
import type { Entity, Row } from '../../core/definition/entity.js'
import { type Link, runPatiently } from '../connection/link.js'
import { type Call, quote, run, withDeadline } from '../connection/statements.js'
import type { Store } from '../store/store.js'

const CHANGE_TABLE = '_change'

const POLL_INTERVAL_MS = 400
// An entry is removed by whoever has seen it for this long, so no two clocks have to agree.
const KEEP_MS = 10_000
const MAX_ENTRIES = 5000

const entriesSchema = z.array(z.object({ id: z.string(), source: z.string(), key: z.string() }))

export interface Follower {
  entities: Entity[]
  /** Gets a record that has changed, perhaps more than once. */
  note: (entity: Entity, row: Row) => void
  forget: (entity: Entity, id: string) => void
  /** Reads everything anew, after a time in which changes may have been missed. */
  load: (store: Store) => Promise<void>
}

export async function defineChangeLog(link: Link, entities: Entity[]): Promise<void> {
  await runPatiently(link, `DEFINE TABLE IF NOT EXISTS ${CHANGE_TABLE}`)
  for (const { model } of entities) {
    await runPatiently(
      link,
      `DEFINE EVENT IF NOT EXISTS note_change ON ${quote(model.table)} WHEN $event != 'DELETE' ` +
        `THEN { CREATE ${CHANGE_TABLE} SET source = '${model.table}', key = $after._key }`,
    )
  }
}

export class ChangeLog {
  #seenAt = new Map<string, number>()
  #caughtUpAt = performance.now()

  constructor(
    private readonly call: Call,
    private readonly store: Store,
    private readonly follower: Follower,
  ) {}

  /** A poll that fails is made up for by the next. */
  async follow(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.#poll().catch(() => undefined)
      await sleep(POLL_INTERVAL_MS, undefined, { ref: false })
    }
  }

  async #poll(): Promise<void> {
    const startedAt = performance.now()
    // An answer that is lost must not hold up the next poll for long.
    const entries = entriesSchema.parse(
      await run(withDeadline(this.call, KEEP_MS / 10), `SELECT * FROM ${CHANGE_TABLE} LIMIT ${MAX_ENTRIES}`),
    )
    const now = performance.now()
    if (now - this.#caughtUpAt > KEEP_MS || entries.length === MAX_ENTRIES)
      await this.follower.load(this.store)
    else
      await Promise.all(entries.filter(({ id }) => !this.#seenAt.has(id)).map((entry) => this.#report(entry)))
    this.#caughtUpAt = startedAt
    this.#seenAt = new Map(entries.map(({ id }) => [id, this.#seenAt.get(id) ?? now]))

    const ids = [...this.#seenAt]
      .filter(([, time]) => now - time > KEEP_MS)
      .map(([id]) => new RecordId(CHANGE_TABLE, id))
    if (ids.length > 0) this.call('DELETE $ids', { ids }).catch(() => undefined)
  }

  async #report({ source, key }: { source: string; key: string }): Promise<void> {
    const entity = this.follower.entities.find(({ model }) => model.table === source)
    const row = entity && (await this.store.get(entity, key))
    if (row) this.follower.note(entity, row)
  }
}
