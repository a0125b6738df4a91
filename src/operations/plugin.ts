import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import type { Fields, NoFields } from '../core/definition/entity.js'
import { StartError } from '../core/errors/start-error.js'
import { named } from '../core/helpers/named.js'
import { isObject } from '../core/helpers/objects.js'
import { checkOptions } from '../core/helpers/options.js'
import { DUET } from '../core/request/keys.js'
import { basePathOf } from '../core/settings/settings.js'
import { type AnyOperation, operationOptions, type OperationSpec } from './operation.js'
import { addField, routeOf } from './transports.js'

declare module 'fastify' {
  interface FastifyInstance {
    /** Adds a route, a GraphQL field and a form in the console, from one definition. */
    operation<Input extends Fields = NoFields, Value = unknown>(spec: OperationSpec<Input, Value>): void
  }
}

export const operationsPlugin = fp<{ checksReturns: boolean }>(
  (app, { checksReturns }, done) => {
    const { offered, registry, settings } = app[DUET]
    app.decorate('operation', function (this: FastifyInstance, spec: AnyOperation) {
      const given: unknown = spec
      const place = `operation(${isObject(given) ? String(given.name) : ''})`
      checkOptions(place, operationOptions, given)
      const { name, on, input = {} } = spec
      if (offered.some((other) => other.name === name))
        throw new StartError(`${place}: another operation has this name.`)
      if (on && !input.id) throw new StartError(`${place}: with "on", its input needs an "id".`)
      const route = routeOf(this, spec, checksReturns)
      addField(this, spec, checksReturns)
      this.route({ ...route, handler: named(spec.operationId ?? name, route.handler) })
      offered.push({ ...spec, input, url: basePathOf(settings) + this.prefix.replace(/\/$/, '') + spec.url })
    })
    app[DUET].late.run('builtIn', () => {
      const stray = offered.find(({ on }) => on && !registry.entities.some(({ name }) => name === on.name))
      if (stray)
        throw new StartError(`operation(${stray.name}): "on" names an entity that is not registered.`)
    })
    done()
  },
  { name: 'duet-operations', dependencies: ['duet-rest', 'duet-schema'] },
)
