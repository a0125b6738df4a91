// Lists: conditions, order, search, totals and relations.
import type { FastifyInstance } from 'fastify'
import { defineEntity, reference, resource } from 'fastify-duet'
import { z } from 'zod'

const access = { read: 'user', create: 'user', update: 'owner', delete: 'owner' } as const

export const Shop = defineEntity({ name: 'Shop', fields: { name: z.string() }, access })

export const Maker = defineEntity({ name: 'Maker', fields: { name: z.string() }, sorts: ['name'], access })

export const Article = defineEntity({
  name: 'Article',
  fields: {
    shopId: reference(Shop, { inverse: 'articles', onDelete: 'cascade' }),
    sku: z.string(),
    title: z.string(),
    price: z.number().nullable(),
    state: z.enum(['draft', 'onSale']).default('onSale'),
    tags: z.array(z.string()).default([]),
    makerIds: z.array(reference(Maker, { inverse: 'articles', onDelete: 'setNull' })).default([]),
  },
  filters: ['state', 'tags'],
  sorts: ['price', 'title', 'updatedAt'],
  search: ['title'],
  unique: [['shopId', 'sku']],
  access: { ...access, read: (user) => [{ creatorId: user.id }, { state_in: ['onSale'] }] },
})

export default async function shop(app: FastifyInstance): Promise<void> {
  for (const entity of [Shop, Maker, Article]) await app.register(resource(entity))
  const articles = app.service(Article)

  app.gql.query('bargains', {
    returns: z.array(Article.schema),
    resolve: (_root, _args, { ctx }) =>
      articles
        .list(ctx, { filter: { tags_in: ['sale', 'used'], price_lt: 10 }, sort: '-price', limit: 5 })
        .map(({ items }) => items),
  })
}
