import type { FastifyInstance } from 'fastify'
import {
  type AppError,
  type AppOptions,
  type CurrentUser,
  defineEntity,
  defineUser,
  reference,
  resource,
  type RuleContext,
  User,
} from 'fastify-duet'
import type { ResultAsync } from 'neverthrow'
import { z } from 'zod'

export const Member = defineUser({
  roles: ['EDITOR'],
  fields: {
    handle: z.string().trim().min(1).max(30).nullable().default(null),
    plan: z.enum(['FREE', 'PRO']).default('FREE'),
  },
  unique: ['handle'],
  writable: { plan: (user) => user.role === 'ADMIN' },
})

declare module 'fastify-duet' {
  interface Register {
    user: typeof Member
  }
}

function teamsOf(user: CurrentUser, { ctx, service }: RuleContext): ResultAsync<string[], AppError> {
  return service(Seat)
    .listAll(ctx, { filter: { userId: user.id } })
    .map((seats) => seats.map((seat) => seat.teamId))
}

export const Team = defineEntity({
  name: 'Team',
  fields: { name: z.string().min(1) },
  access: {
    read: (user, context) => user.role === 'ADMIN' || teamsOf(user, context).map((ids) => ({ id_in: ids })),
    create: 'admin',
  },
})

export const Seat = defineEntity({
  name: 'Seat',
  fields: { teamId: reference(Team, { onDelete: 'cascade' }), userId: reference(User) },
  filters: ['userId'],
  unique: [['teamId', 'userId']],
  access: { read: 'admin', create: 'admin', delete: 'admin' },
})

export const Doc = defineEntity({
  name: 'Doc',
  fields: {
    teamId: reference(Team, { inverse: 'docs' }),
    title: z.string().min(1),
    published: z.boolean().default(false),
  },
  access: {
    read: (user, context) => teamsOf(user, context).map((ids) => ({ teamId_in: ids })),
    create: (user, doc, context) => teamsOf(user, context).map((ids) => ids.includes(doc.teamId)),
    update: 'user',
    delete: 'owner',
  },
  writable: { published: (user) => user.role === 'EDITOR' },
})

export const options: AppOptions = {
  user: Member,
  mapClaims({ groups }) {
    if (!Array.isArray(groups) || !groups.includes('staff')) return false
    if (groups.includes('admins')) return { role: 'ADMIN' }
    return { role: groups.includes('editors') ? 'EDITOR' : 'MEMBER' }
  },
}

export default async function teams(app: FastifyInstance): Promise<void> {
  for (const entity of [Team, Seat, Doc]) await app.register(resource(entity))

  app.accounts.addScope('reports:read')
  app.rest({
    method: 'GET',
    url: '/api/report',
    access: (user) => user.plan === 'PRO',
    scope: 'reports:read',
    returns: z.object({ docs: z.int() }),
    handler: ({ ctx }) =>
      app
        .service(Doc)
        .count(ctx.asSystem())
        .map((docs) => ({ docs })),
  })
}
