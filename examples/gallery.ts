import { defineEntity, file, resource } from 'fastify-duet'
import { z } from 'zod'

export const Recipe = defineEntity({
  name: 'Recipe',
  fields: {
    title: z.string(),
    photo: file({ maxBytes: 5_000_000, accept: ['image/*'], widths: [200, 800] }).nullable(),
    notes: z.array(file()).max(10).default([]),
  },
  access: { read: 'user', create: 'user', update: 'owner', delete: 'owner' },
})

export default resource(Recipe)
