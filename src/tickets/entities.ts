import { z } from 'zod'
import { defineEntity, file, reference, User } from '../index.js'

export const Ticket = defineEntity({
  name: 'Ticket',
  fields: {
    title: z.string().trim().min(1).max(200),
    description: z.string().max(10_000).nullable().default(null),
    status: z.enum(['OPEN', 'IN_PROGRESS', 'CLOSED']).default('OPEN'),
    assigneeId: reference(User).nullable().default(null),
    labels: z.array(z.string().trim().min(1).max(100)).max(20).default([]),
    dueAt: z.date().nullable().default(null),
    attachments: z.array(file()).max(100).default([]),
  },
  filters: ['status', 'creatorId', 'assigneeId', 'labels'],
  sorts: ['updatedAt', 'dueAt'],
  search: ['title', 'description'],
  history: true,
  access: {
    read: 'user',
    create: 'user',
    update: (user, ticket) =>
      user.role === 'ADMIN' || user.id === ticket.creatorId || user.id === ticket.assigneeId,
    delete: 'owner',
  },
})

export const Comment = defineEntity({
  name: 'Comment',
  fields: {
    ticketId: reference(Ticket, { onDelete: 'cascade', inverse: 'comments' }),
    body: z.string().min(1).max(10_000),
  },
  fixed: ['ticketId'],
  filters: ['ticketId'],
  history: true,
  access: { read: 'user', create: 'user', update: 'owner', delete: 'owner' },
})
