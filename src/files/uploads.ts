// Taking a file in, for one field of an entity.
import { errors } from '../core/errors/errors.js'
import { Fault } from '../core/errors/results.js'
import type { Entity } from '../core/definition/entity.js'
import { isId, newId } from '../core/helpers/ids.js'
import { type FileLimits, isAccepted, type StoredFile, storedFile } from '../core/kinds/file.js'
import type { Ctx } from '../core/request/ctx.js'
import { systemCtx } from '../core/request/request-record.js'
import { creation, firstVersion } from '../db/store/store.js'
import { accountOf, Allowances, chargedTo } from './allowance.js'
import { type Keeping, removeUnused } from './clean-up.js'
import { canResize, refuseTooManyPixels } from './images.js'
import { typeOf, wasMadeJson } from './media-types.js'
import { cleanName } from './names.js'
import type { Placement } from './placement.js'
import { type Body, expectedBytes, receive } from './receive.js'
import { getUpload, unusedAmong, Upload } from './rows.js'
import { discard, type Spooled } from './stores/spool.js'

export interface Wanted {
  entity: Entity
  field: string
  limits: FileLimits
  name?: string
}

/** A file that has arrived and fits its field. Unless it is kept before `end`, nothing stays of it. */
export interface Arrival {
  /** Equal for the same file alone. */
  content: string[]
  keep: () => Promise<StoredFile>
  end: () => Promise<void>
}

async function checkedType(
  limits: FileLimits,
  { path }: Spooled,
  name: string,
  declared?: string,
): Promise<string> {
  const type = await typeOf(path, name, declared)
  if (wasMadeJson(type, name, declared)) {
    const reason =
      'The client has sent this file as JSON. Send its bytes as application/octet-stream, or in a form'
    throw new Fault(errors.unsupportedMediaType({ reason }))
  }
  if (!isAccepted(limits, type)) {
    const reason = `By its content this file is ${type}, and the field takes ${limits.accept?.join(', ') ?? ''}`
    throw new Fault(errors.unsupportedMediaType({ reason }))
  }
  if (limits.widths && canResize(type)) await refuseTooManyPixels(path)
  return type
}

export class Uploads {
  readonly #allowances = new Allowances()

  constructor(
    private readonly keeping: Keeping,
    private readonly placement: Placement,
    private readonly idleMs: number,
    /** Makes sure that the jobs run which remove what no record takes. */
    private readonly schedule: () => Promise<void>,
  ) {}

  async receive(ctx: Ctx, { entity, field, limits, name: given }: Wanted, body: Body): Promise<Arrival> {
    const [{ database, files }, { maxBytes }] = [this.keeping, limits]
    const [id, account, store] = [newId(), accountOf(ctx), database.storeFor(ctx)]
    let spooled: Spooled | undefined
    const end = async (): Promise<void> => {
      this.#allowances.end(account, id)
      if (spooled) await discard(spooled)
    }
    try {
      await this.#allowances.begin(store, account, id, expectedBytes(body, maxBytes), maxBytes)
      await this.placement.refuseSplit()
      const received = await receive(body, { folder: files.spool, maxBytes, idleMs: this.idleMs })
      spooled = received
      const name = cleanName(given ?? received.name)
      const file = {
        id,
        name,
        type: await checkedType(limits, received, name, body.headers['content-type']),
        size: received.size,
      }
      const about = { source: entity.model.table, field, chargedTo: account, widths: [] }
      const row = { ...file, ...about, creatorId: ctx.user.unwrapOr(undefined)?.id ?? null }
      let keeping: Promise<StoredFile> | undefined
      return {
        content: [received.sha256, name],
        keep: () => (keeping ??= this.#keep(row, received)),
        end: async () => (await keeping?.catch(() => undefined), end()),
      }
    } catch (thrown) {
      await end()
      throw thrown
    }
  }

  /** The row comes first and at once, also under an idempotency key. So the clean-up knows of all bytes. */
  async #keep(row: StoredFile, spooled: Spooled): Promise<StoredFile> {
    const [{ database, files }, ctx] = [this.keeping, systemCtx()]
    await this.schedule()
    await database.storeFor(ctx).write([creation(Upload, firstVersion({ ...row }))])
    try {
      await files.put(row.id, spooled)
    } catch (thrown) {
      await removeUnused(this.keeping, ctx, [row.id]).catch(() => undefined)
      throw thrown
    }
    return storedFile(row)
  }

  /** The caller's uploads for this entity that no record has taken. */
  async waiting(ctx: Ctx, { model }: Entity): Promise<StoredFile[]> {
    const store = this.keeping.database.storeFor(ctx)
    const rows = (await chargedTo(store, accountOf(ctx))).filter(({ source }) => source === model.table)
    const unused = await unusedAmong(
      store,
      rows.map(({ id }) => id),
    )
    return rows.filter(({ id }) => unused.includes(id)).map(storedFile)
  }

  /** For its uploader, while no record has it. */
  async withdraw(ctx: Ctx, { model }: Entity, id: string): Promise<void> {
    const row = isId(id) ? await getUpload(this.keeping.database.storeFor(ctx), id) : undefined
    const userId = ctx.user.unwrapOr(undefined)?.id ?? null
    const isTheirs = row?.creatorId === userId && (userId !== null || row.chargedTo === accountOf(ctx))
    if (!isTheirs || row.source !== model.table)
      throw new Fault(errors.notFound({ entity: 'File', why: 'the caller has no such upload' }))
    if ((await removeUnused(this.keeping, ctx, [id])).length === 0)
      throw new Fault(errors.conflict({ reason: 'A record has this file. Take it out there' }))
  }
}
