// Fastify's own plugins: packed answers everywhere, and files that need no login.
import compress from '@fastify/compress'
import files from '@fastify/static'
import type { FastifyInstance } from 'fastify'

export async function addSite(app: FastifyInstance, root: string): Promise<void> {
  await app.register(compress)
  await app.register(async (site) => {
    site.addHook('onRoute', (route) => {
      route.config = { ...route.config, public: true }
    })
    await site.register(files, { root, prefix: '/site' })
  })
}
