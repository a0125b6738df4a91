// What a `Ctx` says of the transaction that it is in.
import type { Ctx } from '../core/request/ctx.js'
import { journalOf } from './journal/journal.js'
import { UnitOfWork } from './store/unit-of-work.js'

export const transactionOf = (ctx: Ctx): UnitOfWork | undefined =>
  ctx.transaction instanceof UnitOfWork ? ctx.transaction : undefined

/** For what only this request will see. A journal may still hold the writes back. */
export function afterTransaction(ctx: Ctx, work: () => void): void {
  const transaction = transactionOf(ctx)
  if (transaction) transaction.afterCommit.push(work)
  else work()
}

export function onceCommitted(ctx: Ctx, work: () => void): void {
  afterTransaction(ctx, () => {
    const journal = journalOf(ctx)
    if (journal) journal.onceCommitted(work)
    else work()
  })
}
