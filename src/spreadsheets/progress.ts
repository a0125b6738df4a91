// How far the command has come. Each step writes that in its own transaction, so a kill leaves the two in agreement.
import { randomUUID } from 'node:crypto'
import { z } from 'zod'
import { orThrow } from '../core/errors/results.js'
import type { Ctx } from '../core/request/ctx.js'
import type { Db } from '../db/database.js'

const progressSchema = z.object({
  name: z.string(),
  entity: z.string(),
  created: z.int(),
  updated: z.int(),
  unchanged: z.int(),
  /** Of the rows that are stored. The rest of the file may be corrected meanwhile. */
  digest: z.string(),
})

export type Progress = z.output<typeof progressSchema>

export const noProgress = (entity: string): Progress => ({
  name: randomUUID(),
  entity,
  created: 0,
  updated: 0,
  unchanged: 0,
  digest: '',
})

export const rowsDone = ({
  created,
  updated,
  unchanged,
}: Pick<Progress, 'created' | 'updated' | 'unchanged'>): number => created + updated + unchanged

export async function unfinishedImports(db: Db, ctx: Ctx, entity: string): Promise<Progress[]> {
  const text =
    'DEFINE TABLE IF NOT EXISTS _import SCHEMALESS; SELECT * OMIT id FROM _import WHERE entity = $entity'
  return orThrow(await db.query(ctx, { text, params: { entity }, returns: z.array(progressSchema) }))
}

export async function saveProgress(db: Db, ctx: Ctx, progress: Progress): Promise<void> {
  const text = "UPSERT type::record('_import', $progress.name) CONTENT $progress RETURN NONE"
  orThrow(await db.query(ctx, { text, params: { progress }, returns: z.unknown() }))
}

export async function forgetProgress(db: Db, ctx: Ctx, { name }: Progress): Promise<void> {
  orThrow(
    await db.query(ctx, {
      text: "DELETE type::record('_import', $name)",
      params: { name },
      returns: z.unknown(),
    }),
  )
}
