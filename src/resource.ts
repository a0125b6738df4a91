import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fp from 'fastify-plugin'
import { addResourceRoutes } from '../routes/resource-routes.js'
import { addResourceEvents } from '../schema/resources/resource-events.js'
import { addResourceFields, type WriteOperation } from '../schema/resources/resource-fields.js'
import type { Entity } from './core/definition/entity.js'
import { kebabCase, lowerFirst } from './core/definition/names.js'
import type { Overrides, Service, ServiceOf } from './services/entities/service.js'

export interface ResourceOptions<S> {
  /** Wraps or replaces generated operations, on both transports and for `app.service`. */
  operations?: (generated: S) => Overrides<S>
  /** Writes that get no route and no field. */
  omit?: readonly WriteOperation[]
  /** Also serves the entity from memory, at `/no-db/notes` and as `notesNoDb`. */
  noDb?: boolean
}

/** Puts an entity that has a service on both transports. */
export function expose(
  app: FastifyInstance,
  entity: Entity,
  { omit = [], noDb }: ResourceOptions<Service>,
): void {
  const { plural } = entity.model
  const operations = (['create', 'update', 'delete'] as const).filter(
    (operation) => !omit.includes(operation),
  )
  const variants = [{ prefix: 'api', suffix: '', service: app.registry.named(entity.name).service }]
  if (noDb) variants.push({ prefix: 'no-db', suffix: 'NoDb', service: app.registry.twinOf(entity) })

  for (const { prefix, suffix, service } of variants) {
    addResourceRoutes(app, { entity, service, path: `/${prefix}/${kebabCase(plural)}`, suffix, operations })
  }
  const namespaces = Object.fromEntries(
    variants.map(({ suffix, service }) => [lowerFirst(plural) + suffix, service]),
  )
  addResourceFields(app.entityTypes, entity, namespaces, operations)
  addResourceEvents(app, entity)
}

/** A plugin that stores the entity and serves it over REST and GraphQL. */
export function resource<E extends Entity>(
  entity: E,
  options?: ResourceOptions<ServiceOf<E>>,
): FastifyPluginAsync
export function resource(entity: Entity, options: ResourceOptions<Service> = {}): FastifyPluginAsync {
  // eslint-disable-next-line @typescript-eslint/require-await -- so that a bad definition rejects the registration
  const plugin: FastifyPluginAsync = async (app) => {
    app.registry.add(entity, { operations: options.operations })
    expose(app, entity, options)
  }
  return fp(plugin, { name: `duet-resource-${entity.name}`, dependencies: ['duet-schema', 'duet-rest'] })
}
