import { z } from 'zod'
import { defineEntity, reference } from '../../../core/definition/define-entity.js'
import type { Row } from '../../../core/definition/entity.js'
import { toRecord } from '../../../core/definition/present.js'
import type { RecordOf } from '../../../core/definition/service.js'
import { deleteWhere, type Store } from '../../../db/store/store.js'
import { inOwnTable } from '../../../core/definition/own-table.js'

export const ApiKey = inOwnTable(
  '_api_key',
  defineEntity({
    name: 'ApiKey',
    fields: {
      userId: reference('User', { onDelete: 'cascade' }),
      name: z.string(),
      scopes: z.array(z.string()),
      hash: z.string(),
      expiresAt: z.date().nullable().default(null),
      // A change and not a delete, since only changes are sure to reach every instance.
      revoked: z.boolean().default(false),
    },
    filters: ['userId', 'revoked'],
  }),
)

export type StoredKey = RecordOf<typeof ApiKey>

// Far longer than any instance can miss changes without then loading everything anew.
const KEEP_REVOKED_MS = 86_400_000

const isSpent = ({ revoked, updatedAt }: Row): boolean =>
  revoked === true && Date.parse(updatedAt) < Date.now() - KEEP_REVOKED_MS

/** Every key, in memory. */
export class KeyRing {
  readonly #keys = new Map<string, StoredKey>()

  get ids(): Iterable<string> {
    return this.#keys.keys()
  }

  get(id: string): StoredKey | undefined {
    return this.#keys.get(id)
  }

  /** Tells whether a key that was held has changed. */
  note(row: Row): boolean {
    const known = this.#keys.get(row.id)
    if (row.version <= (known?.version ?? 0)) return false
    this.#keys.set(row.id, ApiKey.schema.parse(toRecord(ApiKey, row)))
    return known !== undefined
  }

  drop(id: string): boolean {
    return this.#keys.delete(id)
  }

  async prune(store: Store): Promise<void> {
    for (const key of this.#keys.values()) if (isSpent(key)) this.drop(key.id)
    await deleteWhere(store, ApiKey, isSpent)
  }
}
