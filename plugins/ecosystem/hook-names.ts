import type { FastifyInstance } from 'fastify'
import { named } from '../../src/core/helpers/named.js'
import { isMethod } from './adapters.js'

/** Names each hook after the plugin that adds it. Gives the function that ends this. */
export function nameHooks(app: FastifyInstance): () => void {
  const addHook: unknown = Reflect.get(app, 'addHook')
  Reflect.set(app, 'addHook', function (this: FastifyInstance, event: string, hook: unknown): unknown {
    const plugin = this.pluginName.split(' -> ').at(-1) ?? event
    return isMethod(addHook) && addHook.call(this, event, isMethod(hook) ? named(plugin, hook) : hook)
  })
  return () => void Reflect.set(app, 'addHook', addHook)
}
