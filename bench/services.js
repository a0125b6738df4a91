// What Duet serves in the benchmark.
import { defineEntity, reference, resource, tickets, User } from '../dist/src/index.js'
import { z } from 'zod'

const ACCESS = { read: 'user', create: 'user', update: 'user' }

/** A note has the first few of these as its filters. */
export const FILTERS = ['a', 'b', 'c']

/** A ticket without labels, sorts or search, which is all that the other servers keep up too. */
const plainTicket = (name, { fields, ...more } = {}) =>
  defineEntity({
    name,
    fields: {
      title: z.string().trim().min(1).max(200),
      description: z.string().max(10_000).nullable().default(null),
      status: z.enum(['OPEN', 'IN_PROGRESS', 'CLOSED']).default('OPEN'),
      assigneeId: reference(User).nullable().default(null),
      ...fields,
    },
    filters: ['status', 'creatorId', 'assigneeId'],
    access: ACCESS,
    ...more,
  })

/** The same with one sort. It is apart, so that the sort costs no create anything. */
export const Job = plainTicket('Job', { fields: { rank: z.int() }, sorts: ['rank'] })

export default async function services(app) {
  const isPlain = process.env.TICKETS === 'plain'
  await app.register(isPlain ? resource(Job) : tickets)
  await app.register(resource(plainTicket(isPlain ? 'Ticket' : 'PlainTicket')))
  if (!process.env.WITH_NOTES) return
  const fields = { title: z.string(), ...Object.fromEntries(FILTERS.map((name) => [name, z.int()])) }
  for (let count = 0; count <= FILTERS.length; count += 1) {
    const Note = defineEntity({
      name: `Note${count}`,
      fields,
      filters: FILTERS.slice(0, count),
      access: ACCESS,
    })
    await app.register(resource(Note, { path: `/api/notes${count}` }))
  }
}
