import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fp from 'fastify-plugin'
import { z } from 'zod'
import { addResourceRoutes } from '../routes/resource-routes.js'
import type { WriteOperation } from '../schema/resources/resource-names.js'
import { asEntity } from './core/definition/define-entity.js'
import type { Entity } from './core/definition/entity.js'
import { kebabCase, pathCase } from './core/definition/names.js'
import { aFunction, checkOptions, oneOf, options } from './core/helpers/options.js'
import { DUET } from './core/request/keys.js'
import type { Overrides, Service, ServiceOf } from './services/entities/service.js'

export interface ResourceOptions<S> {
  /** Wraps or replaces generated operations, on both transports and for `app.service`. */
  operations?: (generated: S) => Overrides<S>
  /** Writes that get no route and no field. */
  omit?: readonly WriteOperation[]
  /** Also serves the entity from memory, at `/no-db/notes` and as `notesNoDb`. */
  noDb?: boolean
}

const resourceOptions = options({
  operations: aFunction.optional(),
  omit: z.array(oneOf('create', 'update', 'delete'), 'must be a list').optional(),
  noDb: z.boolean().optional(),
})

const registerOptions = options({ prefix: z.string().optional() })

/** Puts an entity that has a service on both transports. */
export function expose(
  app: FastifyInstance,
  entity: Entity,
  { omit = [], noDb }: ResourceOptions<Service>,
  rank: 'generated' | 'builtIn',
): void {
  const { registry, schema } = app[DUET]
  const { plural } = entity.model
  const operations = (['create', 'update', 'delete'] as const).filter(
    (operation) => !omit.includes(operation),
  )
  const variants = [{ base: 'api', suffix: '', service: registry.named(entity.name).service }]
  if (noDb) variants.push({ base: 'no-db', suffix: 'NoDb', service: registry.twinOf(entity) })

  for (const { base, suffix, service } of variants) {
    const routes = { entity, service, suffix, operations }
    addResourceRoutes(app, { ...routes, path: `/${base}/${pathCase(plural)}`, rank })
    // The first release split a plural acronym, as in `/api/fa-qs`.
    if (kebabCase(plural) !== pathCase(plural))
      addResourceRoutes(app, { ...routes, path: `/${base}/${kebabCase(plural)}`, rank: 'formerPath' })
  }
  schema.addResource({ entity, variants, operations, isBuiltIn: rank === 'builtIn' })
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
