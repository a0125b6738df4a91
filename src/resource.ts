import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fp from 'fastify-plugin'
import { z } from 'zod'
import { addResourceRoutes } from '../routes/resource-routes.js'
import type { WriteOperation } from '../schema/resources/resource-names.js'
import { asEntity } from './core/definition/define-entity.js'
import type { Entity } from './core/definition/entity.js'
import { kebabCase, pathCase } from './core/definition/names.js'
import type { Overrides, Service, ServiceOf } from './core/definition/service.js'
import { StartError } from './core/errors/start-error.js'
import { aFunction, checkOptions, oneOf, options } from './core/helpers/options.js'
import { DUET } from './core/request/keys.js'
import { User } from './services/accounts/users.js'

export interface ResourceOptions<S> {
  /** Wraps or replaces generated operations, on both transports and for `app.service`. */
  operations?: (generated: S) => Overrides<S>
  /** Writes that get no route and no field. */
  omit?: readonly WriteOperation[]
  /** Also serves the entity from memory, at `/no-db/notes` and as `notesNoDb`. */
  noDb?: boolean
  /** False leaves out its routes. */
  rest?: boolean
  /** False leaves out its fields, its events and the relations to it. */
  graphql?: boolean
  /** Where its routes are, in place of `/api/` and its plural. */
  path?: string
}

const resourceOptions = options({
  operations: aFunction.optional(),
  omit: z.array(oneOf('create', 'update', 'delete'), 'must be a list').optional(),
  noDb: z.boolean().optional(),
  rest: z.boolean().optional(),
  graphql: z.boolean().optional(),
  path: z
    .string()
    .regex(/^(\/[\w~-][\w.~-]*)+$/, 'must be a path without parameters, such as /v2/notes')
    .optional(),
})

const registerOptions = options({ prefix: z.string().optional() })

/** Puts an entity that has a service on both transports. */
export function expose(
  app: FastifyInstance,
  entity: Entity,
  { omit = [], noDb, rest = true, graphql = true, path }: ResourceOptions<Service>,
  rank: 'generated' | 'builtIn',
): void {
  const { registry, schema } = app[DUET]
  const { plural } = entity.model
  const operations = (['create', 'update', 'delete'] as const).filter(
    (operation) => !omit.includes(operation),
  )
  const variants = [{ base: 'api', suffix: '', service: registry.named(entity.name).service }]
  if (noDb) variants.push({ base: 'no-db', suffix: 'NoDb', service: registry.twinOf(entity) })

  for (const { base, suffix, service } of rest ? variants : []) {
    const routes = { entity, service, suffix, operations, hasEvents: graphql }
    const chosen = suffix === '' ? path : undefined
    addResourceRoutes(app, { ...routes, path: chosen ?? `/${base}/${pathCase(plural)}`, rank })
    // The first release split a plural acronym, as in `/api/fa-qs`.
    if (chosen === undefined && kebabCase(plural) !== pathCase(plural))
      addResourceRoutes(app, { ...routes, path: `/${base}/${kebabCase(plural)}`, rank: 'formerPath' })
  }
  const isBuiltIn = rank === 'builtIn'
  if (rest || graphql || isBuiltIn) registry.served.add(entity.name)
  // Relations lead to users even so, as every record has a creator.
  if (graphql || isBuiltIn)
    schema.addResource({ entity, variants: graphql ? variants : [], operations, isBuiltIn })
}

/** A plugin that stores the entity and serves it over REST and GraphQL. */
export function resource<E extends Entity>(
  entity: E,
  typed: ResourceOptions<ServiceOf<E>> = {},
): FastifyPluginAsync {
  // From here on the entity's own types are not needed, and the service checks each value.
  const given = typed as unknown as ResourceOptions<Service>
  const place = `resource(${asEntity(entity, 'resource').name})`
  checkOptions(place, resourceOptions, given)
  if (given.path !== undefined && given.rest === false)
    throw new StartError(`${place}.path: with "rest: false" it has no routes.`)
  if (entity.name === User.name)
    throw new StartError(
      `${place}: users are always served. Give defineUser's entity to buildApp, as "user", or give yours another name.`,
    )
  const plugin: FastifyPluginAsync<{ prefix?: string }> = async (app, registration) => {
    checkOptions(`register(${place})`, registerOptions, registration)
    app[DUET].registry.add(entity, { operations: given.operations })
    // Without a prefix there is no scope of its own, so that hooks added later still reach the routes.
    if (!registration.prefix) expose(app, entity, given, 'generated')
    // eslint-disable-next-line @typescript-eslint/require-await -- so that a bad definition rejects the registration
    else await app.register(async (scope) => expose(scope, entity, given, 'generated'), registration)
  }
  return fp(plugin, { name: `duet-resource-${entity.name}`, dependencies: ['duet-schema', 'duet-rest'] })
}
