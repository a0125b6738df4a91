// What is kept of a request that had an idempotency key. Neither the key nor the request is stored, and the rest is
// encrypted with them and the service's secret. So a receipt that does not open is one for another request.
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto'
import { z } from 'zod'
import { defineEntity } from '../../core/definition/define-entity.js'
import type { Row } from '../../core/definition/entity.js'
import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { idBoundary } from '../../core/helpers/ids.js'
import { type Change, creation, deletion, firstVersion, type Store } from '../../db/store/store.js'
import { inOwnTable } from '../../core/definition/own-table.js'
import { digest } from '../accounts/secrets.js'

const LIFE_MS = 24 * 3_600_000
const PRUNE_STEP = 100
const CIPHER = 'aes-256-gcm'
const NONCE_BYTES = 12
const TAG_BYTES = 16

export const ReceiptRecord = inOwnTable(
  '_receipt',
  defineEntity({ name: 'Receipt', fields: { name: z.string(), sealed: z.string() }, unique: ['name'] }),
)

const answerSchema = z.object({
  status: z.int(),
  headers: z.record(z.string(), z.union([z.string(), z.number(), z.array(z.string())])),
  base64: z.string().optional(),
})

const receiptSchema = z.object({
  requestId: z.string(),
  /** What the caller could reach. */
  scopes: z.array(z.string()).readonly(),
  /** Absent if it could not be kept. */
  answer: answerSchema.optional(),
})

export type Answer = z.output<typeof answerSchema>

export type Receipt = z.output<typeof receiptSchema>

/** Where one user's key has its receipt. */
export class ReceiptPlace {
  readonly name: string
  /** The first seals. */
  readonly #cipherKeys: [Buffer, ...Buffer[]]

  constructor(
    private readonly store: Store,
    [secret, ...others]: readonly [string, ...string[]],
    userId: string,
    { key, content }: { key: string; content: string },
  ) {
    this.name = digest(`${userId} ${key}`)
    const keyFrom = (each: string): Buffer =>
      createHmac('sha256', each)
        .update(JSON.stringify(['receipt', userId, key, content]))
        .digest()
    this.#cipherKeys = [keyFrom(secret), ...others.map(keyFrom)]
  }

  async find(): Promise<Receipt | undefined> {
    const { store } = this
    const [row] = await store.page(ReceiptRecord, { where: { name: this.name }, limit: 1 })
    if (!row) return undefined
    if (row.id < idBoundary(Date.now() - LIFE_MS)) return this.#open(String(row.sealed))
    await remove(store, row)
    return undefined
  }

  insertion(receipt: Receipt): Change {
    return creation(ReceiptRecord, firstVersion({ name: this.name, sealed: this.#seal(receipt) }))
  }

  #seal(receipt: Receipt): string {
    const nonce = randomBytes(NONCE_BYTES)
    const cipher = createCipheriv(CIPHER, this.#cipherKeys[0], nonce)
    const parts = [nonce, cipher.update(JSON.stringify(receipt)), cipher.final(), cipher.getAuthTag()]
    return Buffer.concat(parts).toString('base64')
  }

  #open(sealed: string): Receipt {
    const bytes = Buffer.from(sealed, 'base64')
    for (const key of this.#cipherKeys) {
      const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE_BYTES))
      const text = decipher
        .setAuthTag(bytes.subarray(-TAG_BYTES))
        .update(bytes.subarray(NONCE_BYTES, -TAG_BYTES))
      try {
        decipher.final()
      } catch {
        continue
      }
      return receiptSchema.parse(JSON.parse(text.toString()))
    }
    throw new Fault(
      errors.idempotencyMismatch({ why: 'the first request with this key had another method, path or body' }),
    )
  }
}

const remove = (store: Store, row: Row): Promise<boolean> => store.write([deletion(ReceiptRecord, row)])

/** Ids run from the newest to the oldest, so it reads only what has expired. */
export async function pruneReceipts(store: Store, atMost: number): Promise<void> {
  let after = idBoundary(Date.now() - LIFE_MS)
  for (let seen = 0; seen < atMost; seen += PRUNE_STEP) {
    const rows = await store.page(ReceiptRecord, { where: {}, after, limit: PRUNE_STEP })
    await Promise.all(rows.map((row) => remove(store, row)))
    const last = rows[PRUNE_STEP - 1]
    if (!last) return
    after = last.id
  }
}
