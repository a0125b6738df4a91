import { buildApp, defineEntity, resource } from 'fastify-duet'
import { z } from 'zod'

const Note = defineEntity({
  name: 'Note',
  fields: { text: z.string().min(1).max(500), pinned: z.boolean().default(false) },
  filters: ['pinned'],
  access: { read: 'owner', create: 'user', update: 'owner', delete: 'owner' },
})

const app = await buildApp()
await app.register(resource(Note)) // /api/notes, notes { list page get }, createNote…, noteEvents
await app.listen({ port: app.settings.port })
