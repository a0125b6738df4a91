import type { FastifyInstance, RouteOptions } from 'fastify'
import { z } from 'zod'
import { errors } from '../../src/core/errors/errors.js'
import { DUET } from '../../src/core/request/keys.js'
import { keyInputSchema, keySchema, newKeySchema } from '../../src/services/accounts/keys/keys.js'
import { toRoute } from '../route.js'

export function keyRoutes({ [DUET]: { accounts } }: FastifyInstance): RouteOptions[] {
  const listing = { method: 'GET' as const, tags: ['Keys'], returns: z.array(keySchema) }
  const revoking = {
    method: 'DELETE' as const,
    tags: ['Keys'],
    params: { id: z.string() },
    returns: keySchema,
    errors: [errors.notFound],
  }
  return [
    toRoute({
      method: 'POST',
      url: '/api/me/keys',
      summary: 'Make an API key. No key can do this',
      operationId: 'createMyKey',
      tags: ['Keys'],
      body: keyInputSchema,
      returns: newKeySchema,
      status: 201,
      errors: [errors.conflict],
      handler: ({ ctx, body, reply }) =>
        accounts.createKey(ctx, body).andTee(() => void reply.header('cache-control', 'no-store')),
    }),
    toRoute({
      ...listing,
      url: '/api/me/keys',
      summary: "List the caller's keys",
      operationId: 'listMyKeys',
      handler: ({ ctx }) => ctx.user.asyncAndThen(({ id }) => accounts.listKeys(ctx, id)),
    }),
    toRoute({
      ...revoking,
      url: '/api/me/keys/:id',
      summary: 'Revoke a key',
      operationId: 'revokeMyKey',
      handler: ({ ctx, params }) => accounts.revokeKey(ctx, params.id),
    }),
    toRoute({
      ...listing,
      url: '/api/keys',
      access: 'admin',
      summary: "List everyone's keys, or one user's, for admins",
      operationId: 'listAllKeys',
      query: { userId: z.string().min(1).optional() },
      handler: ({ ctx, query }) => accounts.listKeys(ctx, query.userId),
    }),
    toRoute({
      ...revoking,
      url: '/api/keys/:id',
      access: 'admin',
      summary: "Revoke anyone's key, for admins",
      operationId: 'revokeAnyKey',
      handler: ({ ctx, params }) => accounts.revokeKey(ctx, params.id),
    }),
  ]
}
