import { errors } from '../../core/errors/errors.js'
import { Fault } from '../../core/errors/results.js'
import { KeyedLock } from '../../core/helpers/keyed-lock.js'
import { LOST_RACE, retryLostRaces } from '../../core/helpers/retry.js'
import type { Ctx } from '../../core/request/ctx.js'
import { ALL_SCOPES } from '../../core/request/scopes.js'
import type { Database } from '../../db/database.js'
import { waitFor } from '../../db/store/metered-store.js'
import { type Answer, type Receipt, ReceiptPlace } from './receipts.js'

/** How one run of a request's handler ended. */
export interface Run {
  hasFailed: boolean
  holdsSecret: boolean
  /** Absent if it cannot be kept. */
  answer?: Answer
}

export interface KeyedRequest {
  key: string
  /** Equal for a repeat, and for no other request. */
  content: string
  /** It is called again if another writer came first. */
  run: () => Promise<Run>
}

/** Carries out each of a user's keys once: the receipt commits with all that the request has written. */
export class KeyedRequests {
  // Between instances, the unique name of the receipt does this.
  readonly #turns = new KeyedLock()

  constructor(
    private readonly db: Database,
    private readonly secret: string,
  ) {}

  /** Gives the receipt of an earlier request, or nothing if the latest run stands. */
  async serve(ctx: Ctx, request: KeyedRequest): Promise<Receipt | undefined> {
    const { user } = ctx
    if (user.isErr()) return this.#withoutWriting(ctx, request, new Fault(user.error))
    const place = new ReceiptPlace(this.secret, user.value.id, request.key, request.content)
    // Taken now, since the journal will not serve it and the caller may change.
    const store = this.db.storeFor(ctx)
    const scopes = ctx.identity.key?.scopes ?? [ALL_SCOPES]

    const tryOnce = async (): Promise<Receipt | undefined | typeof LOST_RACE> => {
      const earlier = await place.find(store)
      if (earlier) return earlier
      const journal = this.db.openJournal(ctx)
      try {
        const { hasFailed, holdsSecret, answer } = await request.run()
        await journal.seal()
        if (journal.failure) throw journal.failure
        const isSecret = holdsSecret || ctx.identity.gotSecret === true
        // It may have failed because another instance has just served the same key.
        if (!journal.hasEffects && (hasFailed || isSecret)) return await place.find(store)
        const receipt = { requestId: ctx.requestId, scopes, answer: isSecret ? undefined : answer }
        await waitFor(ctx, 'commit', undefined, () => journal.commit(place.insertion(receipt)))
        return undefined
      } catch (thrown) {
        if (journal.isOvertaken || hasCode(thrown, errors.conflict.code)) return LOST_RACE
        throw thrown
      } finally {
        await journal.close()
      }
    }
    return this.#turns.run(place.name, () => retryLostRaces(tryOnce))
  }

  /** A token may have run out since the first try. As a stranger's, a public write would then happen twice. */
  async #withoutWriting(ctx: Ctx, { run }: KeyedRequest, refusal: Fault): Promise<undefined> {
    const journal = this.db.openJournal(ctx)
    await run().finally(() => journal.close())
    if (journal.hasEffects) throw refusal
    return undefined
  }
}

const hasCode = (thrown: unknown, code: string): boolean =>
  thrown instanceof Fault && thrown.error.code === code
