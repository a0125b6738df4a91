// A shop's invoices: exact money, lines that follow their invoice's permissions, and a public catalog.
import type { FastifyInstance } from 'fastify'
import { decimal, defineEntity, reference, resource, User, via } from 'fastify-duet'
import { z } from 'zod'

export const Track = defineEntity({
  name: 'Track',
  fields: {
    sku: z.string(),
    name: z.string(),
    price: decimal({ scale: 2, min: 0 }),
    published: z.boolean().default(false),
  },
  unique: ['sku'],
  filters: ['published'],
  sorts: ['price'],
  search: ['name'],
  access: { readPublic: { published: true }, read: 'admin', create: 'admin', update: 'admin' },
})

export const Customer = defineEntity({
  name: 'Customer',
  fields: { name: z.string(), country: z.string(), sellerId: reference(User).nullable() },
  filters: ['country', 'sellerId'],
  search: ['name'],
  access: { read: (user) => user.role === 'ADMIN' || { sellerId: user.id }, create: 'admin', update: 'user' },
})

export const Invoice = defineEntity({
  name: 'Invoice',
  fields: {
    customerId: reference(Customer, { inverse: 'invoices' }),
    state: z.enum(['open', 'paid', 'void']).default('open'),
    city: z.string().nullable(),
    total: decimal({ scale: 2 }),
    sentAt: z.date().nullable(),
  },
  filters: ['state', 'city'],
  sorts: ['total', 'city', 'sentAt'],
  access: { read: via('customerId'), create: via('customerId'), update: 'owner', delete: 'owner' },
})

const withInvoice = via('invoiceId')

export const Line = defineEntity({
  name: 'Line',
  fields: {
    invoiceId: reference(Invoice, { inverse: 'lines', onDelete: 'cascade' }),
    trackId: reference(Track),
    quantity: z.int().positive(),
  },
  sorts: ['quantity'],
  access: { read: withInvoice, create: withInvoice, update: withInvoice, delete: withInvoice },
})

export default async function sales(app: FastifyInstance): Promise<void> {
  for (const entity of [Track, Customer, Invoice, Line]) await app.register(resource(entity))
  const [tracks, invoices] = [app.service(Track), app.service(Invoice)]

  app.operation({
    name: 'putTrack',
    method: 'PUT',
    url: '/api/catalog/:sku',
    input: { sku: z.string(), name: z.string(), price: decimal({ scale: 2 }) },
    returns: Track.schema,
    run: (ctx, { sku, name, price }) => tracks.upsert(ctx, { sku }, { name, price }),
  })

  app.operation({
    name: 'monthlySales',
    method: 'GET',
    url: '/api/monthly-sales',
    input: { country: z.string() },
    returns: z.array(decimal({ scale: 2 })),
    run: (ctx, { country }) =>
      invoices
        .stats(ctx, {
          filter: { state_ne: 'void', customer: { country } },
          sum: ['total'],
          by: 'sentAt:month',
        })
        .map((months) => months.map(({ sum }) => sum.total)),
  })
}
