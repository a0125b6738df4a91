// Plain tickets with and without a history, and a job that does nothing.
import { ok } from 'neverthrow'
import { z } from 'zod'
import { defineEntity, reference, resource, User } from '../dist/src/index.js'

const ticketsOf = (name, history) =>
  defineEntity({
    name,
    fields: {
      title: z.string().trim().min(1).max(200),
      description: z.string().max(10_000).nullable().default(null),
      status: z.enum(['OPEN', 'IN_PROGRESS', 'CLOSED']).default('OPEN'),
      assigneeId: reference(User).nullable().default(null),
    },
    filters: ['status', 'creatorId', 'assigneeId'],
    access: { read: 'user', create: 'user', update: 'owner' },
    history,
  })

const A_TRANSACTION = 2000

export default async function background(app) {
  await app.register(resource(ticketsOf('Plain', false)))
  await app.register(resource(ticketsOf('Kept', true)))
  let onRun = () => {}
  const jobs = Object.fromEntries(
    [10, 64].map((concurrency) => [
      concurrency,
      app.job({ name: `empty${concurrency}`, concurrency, run: () => onRun() }),
    ]),
  )
  const runs = (count) =>
    new Promise((resolve) => (onRun = () => void ((count -= 1) === 0 && resolve(performance.now()))))

  async function fill(ctx, job, count, runAt) {
    for (let left = count; left > 0; left -= A_TRANSACTION) {
      const some = (tx) =>
        Promise.all(
          Array.from({ length: Math.min(left, A_TRANSACTION) }, () => job.enqueue(tx, undefined, { runAt })),
        )
      ;(await app.db.transaction(ctx, async (tx) => ok(await some(tx))))._unsafeUnwrap()
    }
  }
  const add = (url, handler) =>
    app.rest({ method: 'POST', url, body: z.record(z.string(), z.int()), returns: z.unknown(), handler })

  add('/later', async ({ ctx, body: { concurrency, count } }) =>
    ok(await fill(ctx, jobs[concurrency], count, new Date(Date.now() + 86_400_000))),
  )
  // All become due with one commit. The time is from there to the last one's run.
  add('/work-off', async ({ ctx, body: { concurrency, count } }) => {
    const last = runs(count)
    ;(
      await app.db.transaction(ctx, async (tx) => ok(await fill(tx, jobs[concurrency], count)))
    )._unsafeUnwrap()
    const began = performance.now()
    return ok((count * 1000) / ((await last) - began))
  })
  add('/delay', async ({ ctx }) => {
    const run = runs(1)
    ;(await jobs[10].enqueue(ctx))._unsafeUnwrap()
    const committed = performance.now()
    return ok((await run) - committed)
  })
}
