// The limit on what one user has uploaded and no record has taken.
import { hash } from 'node:crypto'
import { errors } from '../core/errors/errors.js'
import { Fault } from '../core/errors/results.js'
import type { Ctx } from '../core/request/ctx.js'
import { addressKey } from '../core/request/minute-limit.js'
import { type Store, update } from '../db/store/store.js'
import { asUpload, isOverdue, unusedAmong, Upload, type UploadRow } from './rows.js'

const MAX_FILES = 200
const MAX_BYTES = 1_000_000_000
const RETRY_SECONDS = 60

/** Strangers count by their address. */
export const accountOf = (ctx: Ctx): string =>
  ctx.user.unwrapOr(undefined)?.id ?? hash('sha256', addressKey(ctx.identity.address?.()), 'base64url')

/** Records may have taken some of them. */
export async function chargedTo(store: Store, account: string): Promise<UploadRow[]> {
  const rows = await store.page(Upload, { where: { chargedTo: account }, limit: 2 * MAX_FILES })
  return rows.filter((row) => !isOverdue(row)).map(asUpload)
}

type Sizes = Map<string, number>

export class Allowances {
  /** By account: the most that each upload under way on this instance can weigh. */
  readonly #arriving = new Map<string, Sizes>()
  readonly #counting = new Map<string, Promise<Set<string>>>()

  /** Throws if there is no room. Else the upload counts from now on, until `end`. */
  async begin(store: Store, account: string, id: string, bytes: number, maxBytes: number): Promise<void> {
    const arriving = this.#arriving.get(account) ?? new Map<string, number>()
    this.#arriving.set(account, arriving.set(id, bytes))
    const [underWay, most] = [[...arriving], Math.max(MAX_BYTES, 2 * maxBytes)]
    const fitsBeside = (rows: UploadRow[]): boolean => {
      const sizes = [...new Map([...underWay, ...rows.map(({ id, size }) => [id, size] as const)]).values()]
      return sizes.length <= MAX_FILES && sizes.reduce((sum, size) => sum + size, 0) <= most
    }
    const charged = await chargedTo(store, account)
    if (fitsBeside(charged)) return
    const taken = await this.#recount(store, account, charged)
    if (fitsBeside(charged.filter(({ id }) => !taken.has(id)))) return
    const limit = `${MAX_FILES} files and ${most.toLocaleString('en')} bytes`
    const advice = `Your uploads that no record has taken are limited to ${limit}. Use or delete some`
    throw new Fault(errors.rateLimited({ retryAfter: RETRY_SECONDS, advice }))
  }

  /**
   * Gives the ids that records have taken. It runs only at the limit, so that the write of a record need not change its
   * files' rows. Uploads that come together share it.
   */
  #recount(store: Store, account: string, charged: UploadRow[]): Promise<Set<string>> {
    const recount = async (): Promise<Set<string>> => {
      const unused = await unusedAmong(
        store,
        charged.map(({ id }) => id),
      )
      const used = charged.filter(({ id }) => !unused.includes(id))
      // If another writer comes first, they are looked up again the next time.
      if (used.length > 0) await store.write(used.map((row) => update(Upload, row, { chargedTo: null })))
      return new Set(used.map(({ id }) => id))
    }
    const counting = this.#counting.get(account) ?? recount().finally(() => this.#counting.delete(account))
    this.#counting.set(account, counting)
    return counting
  }

  end(account: string, id: string): void {
    const arriving = this.#arriving.get(account)
    if (arriving?.delete(id) && arriving.size === 0) this.#arriving.delete(account)
  }
}
