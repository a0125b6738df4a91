// What the database knows of files. docs/storage.md has the layout.
import { z } from 'zod'
import { defineEntity } from '../core/definition/define-entity.js'
import type { Row } from '../core/definition/entity.js'
import { inOwnTable } from '../core/definition/own-table.js'
import type { RecordOf } from '../core/definition/service.js'
import { rowsFrom, type Store } from '../db/store/store.js'

/** How long an upload waits for a record. */
export const WAITS_MS = 24 * 3_600_000

/** Its row is stored before its bytes and removed before them, together with the job that removes those. */
export const Upload = inOwnTable(
  '_file',
  defineEntity({
    name: 'Upload',
    fields: {
      name: z.string(),
      type: z.string(),
      size: z.number(),
      /** The table and the field that it was uploaded for. */
      source: z.string(),
      field: z.string(),
      /** Whose limit it counts toward, until that is reached and a record is found to have it. */
      chargedTo: z.string().nullable(),
      /** Those that may have been made. */
      widths: z.array(z.int()),
    },
    filters: ['chargedTo'],
  }),
  { isUnheard: true },
)

export type UploadRow = RecordOf<typeof Upload>

export const asUpload = (row: Row): UploadRow => Upload.schema.parse(row)

export async function getUpload(store: Store, id: string): Promise<UploadRow | undefined> {
  const row = await store.get(Upload, id)
  return row && asUpload(row)
}

export const isOverdue = ({ createdAt }: Row): boolean => Date.parse(createdAt) < Date.now() - WAITS_MS

/** A record has taken a file. Its id is that of the file, that of the record, and a random end. */
export const Use = inOwnTable('_file_use', defineEntity({ name: 'Use', fields: { source: z.string() } }), {
  isUnheard: true,
})

export function readUse({ id, source }: Row): { file: string; record: string; source: string } {
  const [file = '', record = ''] = id.split(' ')
  return { file, record, source: String(source) }
}

export const isUsed = async (store: Store, id: string): Promise<boolean> =>
  (await rowsFrom(store, Use, { prefix: `${id} `, limit: 1, only: [] })).length > 0

export async function unusedAmong(store: Store, ids: readonly string[]): Promise<string[]> {
  const areUsed = await Promise.all(ids.map((id) => isUsed(store, id)))
  return ids.filter((_, place) => !areUsed[place])
}

export const keyOf = (id: string, width?: number): string => (width === undefined ? id : `${id}-w${width}`)
