// A loan is reminded of when it is due, and each morning the librarian gets a count.
import type { FastifyInstance } from 'fastify'
import { defineEntity, resource } from 'fastify-duet'
import { err, ok } from 'neverthrow'
import { z } from 'zod'

export const Loan = defineEntity({
  name: 'Loan',
  fields: { title: z.string(), email: z.email(), dueAt: z.date() },
  access: { read: 'owner', create: 'user', update: 'owner', delete: 'owner' },
  history: { keepDays: 90 },
})

export default async function reminders(app: FastifyInstance): Promise<void> {
  await app.register(resource(Loan))
  const loans = app.service(Loan)

  const remind = app.job({
    name: 'remind',
    input: z.object({ loanId: z.string() }),
    run: (ctx, { loanId }) =>
      loans
        .get(ctx, loanId)
        .andThen(({ email, title }) => app.mail.send(ctx, { to: email, subject: 'Due today', text: title }))
        .orElse((error) => (error.code === 'NOT_FOUND' ? ok() : err(error))),
  })
  app.onChange(Loan, (ctx, { kind, after }) =>
    kind === 'created'
      ? remind.enqueue(ctx, { loanId: after.id }, { runAt: after.dueAt, key: after.id })
      : ok(),
  )

  app.job({
    name: 'digest',
    cron: '0 7 * * 1-5',
    timeZone: 'Europe/Berlin',
    run: (ctx) =>
      loans
        .count(ctx)
        .andThen((count) =>
          app.mail.send(ctx, { to: 'desk@example.com', subject: 'Loans', text: `${count}` }),
        ),
  })
}
