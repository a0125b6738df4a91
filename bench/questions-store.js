// A shop's sales. Run by itself, it fills a folder: node questions-store.js FOLDER COUNT
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { z } from 'zod'
import { buildApp, decimal, defineEntity, reference, resource, User, via } from '../dist/src/index.js'

const Customer = defineEntity({
  name: 'Customer',
  fields: { country: z.int(), sellerId: reference(User) },
  filters: ['country', 'sellerId'],
  access: { read: (user) => user.role === 'ADMIN' || { sellerId: user.id } },
})

const Sale = defineEntity({
  name: 'Sale',
  fields: {
    customerId: reference(Customer, { inverse: 'sales' }),
    state: z.enum(['paid', 'open', 'lost']),
    store: z.int(),
    region: z.int(),
    total: decimal({ scale: 2 }),
    items: z.int(),
  },
  filters: ['state', 'store', 'region'],
  sorts: ['total', 'region', 'items', 'createdAt'],
  access: { read: via('customerId') },
})

export default async function shop(app) {
  for (const entity of [Customer, Sale]) await app.register(resource(entity))
  app.rest({
    method: 'GET',
    url: '/group-by',
    returns: z.unknown(),
    handler: ({ ctx }) =>
      app.db.query(ctx, {
        text: 'SELECT region, count() AS count, math::sum(<decimal> total) AS sum FROM sale GROUP BY region',
        returns: z.array(z.object({ count: z.int() })),
      }),
  })
}

async function fill(folder, count) {
  const app = await buildApp({ dataDir: folder, logLevel: 'silent' })
  await app.register(shop)
  await app.ready()
  const ctx = app.systemCtx()
  const add = async (entity, values) => (await app.service(entity).create(ctx, values))._unsafeUnwrap().id
  async function each(total, work) {
    const made = []
    for (let from = 0; from < total; from += 200)
      made.push(
        ...(await Promise.all(Array.from({ length: Math.min(200, total - from) }, (_, n) => work(from + n)))),
      )
    return made
  }
  const [admin, tenth, few, others] = await each(4, (n) =>
    add(User, {
      email: `${n}@example.com`,
      name: 'Seller',
      password: 'long enough',
      role: n ? 'MEMBER' : 'ADMIN',
    }),
  )
  const customers = await each(count / 10, (n) =>
    add(Customer, { country: n % 10, sellerId: n % 10 === 0 ? tenth : n < 6 ? few : others }),
  )
  await each(count, (n) =>
    add(Sale, {
      customerId: customers[n % customers.length],
      state: n % 10 === 0 ? ['open', 'lost'][(n / 10) % 2] : 'paid',
      store: n % 10 === 0 ? 1 + (n % 7) : 0,
      region: n % 20,
      total: (((n * 7919) % 100_003) / 100).toFixed(2),
      items: n % 13,
    }),
  )
  const tokenOf = async (id) => (await app.accounts.startSession(app.systemCtx(), id))._unsafeUnwrap().token
  const [token, ...sellers] = await Promise.all([admin, tenth, few].map(tokenOf))
  writeFileSync(join(folder, 'seed.json'), JSON.stringify({ token, sellers }))
  await app.close()
}

if (process.argv[1] === import.meta.filename) await fill(process.argv[2], Number(process.argv[3]))
