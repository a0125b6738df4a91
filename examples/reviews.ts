// A subgraph that joins tickets, which another service stores.
import type { FastifyInstance } from 'fastify'
import { defineEntity, resource } from 'fastify-duet'
import { ok } from 'neverthrow'
import { z } from 'zod'

const Review = defineEntity({
  name: 'Review',
  fields: { ticketId: z.string(), stars: z.int().min(1).max(5) },
  filters: ['ticketId'],
  access: { read: 'owner', create: 'user' },
})

export default async function reviews(app: FastifyInstance): Promise<void> {
  await app.register(resource(Review))

  const TicketRef = app.gql.externalType('Ticket')
  app.gql.field(app.gql.typeOf(Review), 'ticket', {
    returns: TicketRef,
    scope: 'reviews:read',
    resolve: ({ ticketId }) => ok({ id: ticketId }),
  })
  app.gql.field(TicketRef, 'reviews', {
    returns: z.array(Review.schema),
    scope: 'reviews:read',
    records: 20,
    resolve: ({ id }, _args, { ctx }) =>
      app
        .service(Review)
        .list(ctx, { filter: { ticketId: id } })
        .map(({ items }) => items),
  })
}
