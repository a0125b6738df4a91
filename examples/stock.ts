// A hand-written service with its own error, on both transports.
import type { FastifyInstance } from 'fastify'
import { type AppError, type Ctx, defineEntity, defineError, resource } from 'fastify-duet'
import { err, type ResultAsync } from 'neverthrow'
import { z } from 'zod'

const Product = defineEntity({
  name: 'Product',
  fields: { name: z.string(), stock: z.int().min(0) },
  access: { read: 'user', create: 'admin', update: 'admin' },
})

const outOfStock = defineError({
  code: 'OUT_OF_STOCK',
  status: 409,
  level: 'info',
  message: (error: { productId: string; left: number }) => `Only ${error.left} left`,
  details: ({ left }) => ({ left }),
})

export default async function stock(app: FastifyInstance): Promise<void> {
  await app.register(resource(Product))
  const products = app.service(Product)

  const take = (ctx: Ctx, id: string, count: number): ResultAsync<number, AppError> =>
    app.db.transaction(ctx, (tx) =>
      products.get(tx, id).andThen(({ stock }) => {
        if (stock < count) return err(outOfStock({ productId: id, left: stock }))
        return products.update(tx.asSystem(), id, { stock: stock - count }).map((product) => product.stock)
      }),
    )

  app.operation({
    name: 'takeStock',
    method: 'POST',
    url: '/api/products/:id/take',
    input: { id: z.string(), count: z.int().positive() },
    returns: z.object({ left: z.int() }),
    errors: [outOfStock],
    on: Product,
    run: (ctx, { id, count }) => take(ctx, id, count).map((left) => ({ left })),
  })

  app.rest({
    method: 'GET',
    url: '/api/products/:id/label',
    params: { id: z.string() },
    returns: z.string(),
    handler: ({ ctx, params, reply }) =>
      products.get(ctx, params.id).map(({ name }) => {
        reply.type('text/plain; charset=utf-8')
        return name
      }),
  })

  app.gql.query('stockOf', {
    access: 'admin',
    args: { id: z.string() },
    returns: z.int().optional(),
    resolve: (_root, { id }, { ctx }) =>
      app.db.query(ctx, {
        text: "SELECT VALUE stock FROM ONLY type::record('product', $id)",
        params: { id },
        returns: z.int().optional(),
      }),
  })

  app.gql.query('scarce', {
    access: 'admin',
    args: { below: z.int() },
    returns: z.array(z.string()),
    resolve: (_root, { below }, { ctx }) =>
      app.db.query(ctx, {
        text: 'SELECT VALUE name FROM product WHERE stock < $below',
        params: { below },
        returns: z.array(z.string()),
      }),
  })
}
