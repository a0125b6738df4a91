import { decimal, defineEntity, reference, resource } from 'fastify-duet'
import { z } from 'zod'
import { bearer } from './app.js'

const access = { read: 'user', create: 'user', update: 'owner', delete: 'owner' }

export const Supplier = defineEntity({
  name: 'Supplier',
  fields: { number: z.int(), name: z.string().default(''), parentId: reference('Supplier').nullable() },
  unique: ['number'],
  access,
})

export const Article = defineEntity({
  name: 'Article',
  fields: {
    sku: z.string().trim().toUpperCase().min(1),
    name: z.string().min(1).meta({ title: 'Product name' }),
    price: decimal({ scale: 2 }).nullable(),
    weight: z.number().nullable(),
    stock: z.int().default(0),
    active: z.boolean().default(true),
    kind: z.enum(['HOME_OFFICE', 'LIGHT']).default('LIGHT'),
    released: z.iso.date().nullable(),
    soldAt: z.date().nullable(),
    note: z.string().nullable(),
    tags: z.array(z.string()).default([]),
    supplierId: reference(Supplier).nullable(),
  },
  unique: ['sku'],
  filters: ['kind'],
  sorts: ['sku'],
  access,
})

/** Its default export is for `--plugin`. */
export default async function shop(app) {
  await app.register(resource(Supplier))
  await app.register(resource(Article))
}

/** Calls the two routes as a user. */
export const filesOf = (app, { token } = {}) => ({
  async put(path, payload, query = '', headers = {}) {
    const url = `/api/${path}/import?${query}`
    const response = await app.inject({
      method: 'POST',
      url,
      payload,
      headers: { ...(token && bearer(token)), 'content-type': 'text/csv', ...headers },
    })
    const body = response.json()
    const faults = body.issues?.map(({ row, path, code }) => `${row} ${path.join('.')} ${code}`)
    return { status: response.statusCode, headers: response.headers, body, faults }
  },
  get: (path, query = '') =>
    app.inject({ url: `/api/${path}/export?${query}`, headers: token && bearer(token) }),
})

export const NDJSON = { 'content-type': 'application/x-ndjson' }
