// Accounts with a password policy, a closed sign-up and managers, and records that can change hands.
import type { FastifyInstance } from 'fastify'
import { type AppOptions, defineEntity, defineUser, resource } from 'fastify-duet'
import { z } from 'zod'

const Player = defineUser({
  roles: ['MANAGER', 'COACH'],
  password: z.string().min(12, 'Use at least 12 characters'),
  signUp: ({ email }) => email.endsWith('@example.com') || 'Sign up with your address at example.com',
  access: { update: (user) => user.role === 'ADMIN' || user.role === 'MANAGER' },
  writable: {
    role: (user, target, { value }) =>
      user.role === 'ADMIN' || [target.role, value].every((role) => role === 'COACH' || role === 'MEMBER'),
  },
})

const Locker = defineEntity({
  name: 'Locker',
  fields: { label: z.string() },
  access: { read: 'owner', create: 'user', update: 'owner' },
  writable: { creatorId: (user) => user.role === 'ADMIN' },
})

export const options: AppOptions = { user: Player }

export default async function club(app: FastifyInstance): Promise<void> {
  await app.register(resource(Locker))
}
