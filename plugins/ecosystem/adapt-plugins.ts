import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import { isObject, own } from '../../src/core/helpers/objects.js'
import { DUET } from '../../src/core/request/keys.js'
import { type Adapter, createAdapters, isMethod } from './adapters.js'
import { FrontHooks } from './front-hooks.js'

/** The same plugin, but with its adapter's view of the app. */
function adapted(plugin: unknown, adapters: Record<string, Adapter>): unknown {
  if (plugin instanceof Promise) {
    // Fastify takes the `default` of what a promise gives, and a plugin is often its own `default`.
    return plugin.then((module: object) => ({
      default: adapted('default' in module ? module.default : module, adapters),
    }))
  }
  const run = isObject(plugin) ? plugin.default : plugin
  const meta: unknown = isMethod(run) && Reflect.get(run, Symbol.for('plugin-meta'))
  const adapter = isObject(meta) ? own(adapters, String(meta.name)) : undefined
  if (!adapter || !isMethod(run)) return plugin

  const viewOf = (scope: FastifyInstance): FastifyInstance => {
    const read = (name: string | symbol): unknown => {
      const value: unknown = Reflect.get(scope, name)
      return isMethod(value) ? value.bind(scope) : value
    }
    const methods = adapter(scope, (name, ...call) => [read(name)].find(isMethod)?.(...call))
    return new Proxy(scope, {
      get: (_scope, name) => (typeof name === 'string' ? own(methods, name) : undefined) ?? read(name),
    })
  }
  return new Proxy(run, {
    apply(_run, self, [scope, ...rest]: [FastifyInstance, ...unknown[]]) {
      try {
        return run.call(self, viewOf(scope), ...rest)
      } catch (thrown) {
        return Promise.reject(thrown instanceof Error ? thrown : new Error(String(thrown)))
      }
    },
  })
}

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    /** Call it once Duet's own plugins are registered. */
    adaptPlugins(): void
  }
}

export const adaptersPlugin = fp(
  (app, _options, done) => {
    const front = new FrontHooks()
    const adapters = createAdapters(front)
    app[DUET].adaptPlugins = () => {
      const register: (...call: never[]) => unknown = app.register
      Reflect.set(
        app,
        'register',
        function (this: FastifyInstance, plugin: unknown, options: unknown): unknown {
          const result: unknown = Reflect.apply(register, this, [adapted(plugin, adapters), options])
          return result
        },
      )
    }
    app.addHook('onRequest', (request, reply, next) => front.run(request, reply, next))
    done()
  },
  { name: 'duet-adapters', dependencies: ['duet-error-mapper'] },
)
