import { defineEntity } from 'fastify-duet'
import { z } from 'zod'

export const Task = defineEntity({
  name: 'Task',
  fields: {
    title: z.string().trim().min(1).max(100),
    done: z.boolean().default(false),
    dueAt: z.date().nullable().default(null),
  },
  filters: ['done'],
  sorts: ['dueAt'],
  search: ['title'],
  access: { read: 'owner', create: 'user', update: 'owner', delete: 'owner' },
})
