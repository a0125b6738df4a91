// What Duet serves in the benchmark.
import { defineEntity, reference, resource, tickets, User } from '../dist/src/index.js'
import { z } from 'zod'

/** A ticket without labels, sorts or search, which is all that the hand-wired servers keep up too. */
const plainTicket = (name) =>
  defineEntity({
    name,
    fields: {
      title: z.string().trim().min(1).max(200),
      description: z.string().max(10_000).nullable().default(null),
      status: z.enum(['OPEN', 'IN_PROGRESS', 'CLOSED']).default('OPEN'),
      assigneeId: reference(User).nullable().default(null),
    },
    filters: ['status', 'creatorId', 'assigneeId'],
    access: { read: 'user', create: 'user' },
  })

export default async function services(app) {
  const isPlain = process.env.TICKETS === 'plain'
  if (!isPlain) await app.register(tickets)
  await app.register(resource(plainTicket(isPlain ? 'Ticket' : 'PlainTicket')))
}
