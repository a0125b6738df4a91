import { defineEntity, resource } from 'fastify-duet'
import { z } from 'zod'

export const Task = defineEntity({
  name: 'Task',
  fields: { title: z.string().trim().min(1).max(100), done: z.boolean().default(false) },
  filters: ['done'],
  access: { read: 'owner', create: 'user', update: 'owner', delete: 'owner' },
})

export default resource(Task)
