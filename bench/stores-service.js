// What Duet serves in the benchmarks of migrations, restores and imports. With MIGRATED, each record has been changed once.
import { randomBytes } from 'node:crypto'
import { ok } from 'neverthrow'
import { z } from 'zod'
import { defineEntity, reference, resource } from '../dist/src/index.js'

const { LISTED, MIGRATED, UNIQUE } = process.env
const LISTS = { filters: ['status', 'assigneeId'], sorts: ['price', 'createdAt'], search: ['title', 'text'] }

const Order = defineEntity({
  name: 'Order',
  fields: {
    title: z.string(),
    text: z.string(),
    price: z.int(),
    status: z.enum(['open', 'paid']).default('open'),
    ...(LISTED && { assigneeId: reference('User').nullable().default(null) }),
  },
  ...(LISTED && LISTS),
  unique: UNIQUE ? ['title'] : [],
  access: { read: 'public', create: 'public' },
  migrations: MIGRATED ? [{ name: 'cents', up: (order) => ({ ...order, price: order.price * 100 }) }] : [],
})

export const TEXT = 'The printer on the second floor jams on every third page, and has since Monday.'

export default async function stores(app) {
  await app.register(resource(Order))
  const orders = app.service(Order)
  app.rest({
    method: 'POST',
    url: '/fill',
    access: 'public',
    body: z.object({ count: z.int(), bytes: z.int() }),
    async handler({ ctx, body: { count, bytes } }) {
      const create = (_, number) => {
        const text = bytes > 0 ? randomBytes(bytes / 2).toString('hex') : TEXT
        return orders.create(ctx, { title: `Order ${number}`, text, price: 1 + (number % 97) })
      }
      return (await Promise.all(Array.from({ length: count }, create))).find((made) => made.isErr()) ?? ok()
    },
  })
}
