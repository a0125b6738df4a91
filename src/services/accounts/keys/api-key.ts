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

export const storedKey = (row: Row): StoredKey => ApiKey.schema.parse(toRecord(ApiKey, row))

// Far longer than any instance can miss changes without then loading everything anew.
const KEEP_REVOKED_MS = 86_400_000

export const pruneKeys = (store: Store): Promise<void> =>
  deleteWhere(store, ApiKey, ({ updatedAt }) => Date.parse(updatedAt) < Date.now() - KEEP_REVOKED_MS, {
    revoked: true,
  })
