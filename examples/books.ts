// Every kind of field, a read rule as a function, a migration and a wrapped operation.
import type { FastifyInstance } from 'fastify'
import { defineEntity, errors, reference, resource } from 'fastify-duet'
import { err } from 'neverthrow'
import { z } from 'zod'

export const Shelf = defineEntity({
  name: 'Shelf',
  plural: 'Shelves',
  fields: { label: z.string().min(1) },
  access: { read: 'public', create: 'user', delete: 'admin' },
})

export const Book = defineEntity({
  name: 'Book',
  fields: {
    title: z.string().min(1).describe('As on the cover.'),
    isbn: z.string().length(13).optional(),
    pages: z.int().positive(),
    rating: z.number().min(0).max(5).nullable().default(null),
    shared: z.boolean().default(false),
    boughtAt: z.date().optional(),
    format: z.enum(['paperback', 'hardCover']).default('paperback'),
    tags: z.array(z.string()).default([]),
    publisher: z.object({ name: z.string(), city: z.string().optional() }).optional(),
    shelfId: reference(Shelf, { inverse: 'books' }).nullable().default(null),
    room: z.string().optional().meta({ deprecationReason: 'Use shelfId.' }),
    insuredValue: z.number().default(0),
  },
  filters: ['shared', 'format', 'creatorId'],
  unique: ['isbn'],
  hidden: ['insuredValue'],
  computed: { hoursToRead: { type: z.number(), get: (book) => book.pages / 40 } },
  access: {
    read: (user) => [{ creatorId: user.id }, { shared: true }],
    create: 'user',
    update: 'owner',
    delete: (user, book) => user.id === book.creatorId && !book.shared,
  },
  migrations: [{ name: 'rename-name-to-title', up: ({ name, ...rest }) => ({ ...rest, title: name }) }],
})

export default async function books(app: FastifyInstance): Promise<void> {
  await app.register(resource(Shelf))
  await app.register(
    resource(Book, {
      operations: (generated) => ({
        create: (ctx, input) =>
          input.shared && !input.isbn
            ? err(errors.conflict({ reason: 'A shared book needs an ISBN' }))
            : generated.create(ctx, input),
      }),
    }),
  )
}
