import type { FastifyInstance, RouteOptions } from 'fastify'
import { ok } from 'neverthrow'
import { z } from 'zod'
import type { CallerRule } from '../../src/core/definition/access.js'
import { isObject } from '../../src/core/helpers/objects.js'
import type { Ctx } from '../../src/core/request/ctx.js'
import { DUET } from '../../src/core/request/keys.js'
import { ANY_KEY } from '../../src/core/request/scopes.js'
import { toRoute } from '../route.js'

/** No entity's part of a URL is a dash. */
export const OWN_PATH = '/console/-'

/** A route that only the console's pages use. OpenAPI leaves it out. */
export function addOwnRoute(app: FastifyInstance, route: RouteOptions): void {
  app[DUET].late.add(app, 'builtIn', {
    ...route,
    config: { ...route.config, doc: undefined },
    schema: { hide: true },
  })
}

export function addDataRoute(
  app: FastifyInstance,
  path: string,
  access: CallerRule,
  read: (ctx: Ctx, params: Record<string, unknown>) => unknown,
): void {
  const route = toRoute({
    method: 'GET',
    url: `${OWN_PATH}/data${path}`,
    access,
    scope: access === 'public' ? ANY_KEY : undefined,
    returns: z.unknown(),
    async handler({ ctx, request, reply }) {
      reply.header('cache-control', 'no-store')
      return ok(await read(ctx, isObject(request.params) ? request.params : {}))
    },
  })
  addOwnRoute(app, route)
}
