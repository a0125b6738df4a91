import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import { type AppOptions, buildApp } from '../app.js'
import { StartError } from '../core/errors/start-error.js'
import { isObject } from '../core/helpers/objects.js'
import { tickets } from '../index.js'

const isPlugin = (value: unknown): value is FastifyPluginAsync => typeof value === 'function'

async function loadPlugin(file: string): Promise<FastifyPluginAsync> {
  if (!existsSync(file))
    throw new StartError(`There is no file ${file}. Give --plugin the path of a JavaScript module.`)
  const module: unknown = await import(pathToFileURL(resolve(file)).href)
  const exported = isObject(module) ? module.default : undefined
  // In CommonJS that was compiled from `export default`, the plugin is one level further down.
  const plugin = isObject(exported) ? exported.default : exported
  if (isPlugin(plugin)) return plugin
  throw new StartError(`${file} must have a Fastify plugin as its default export.`)
}

/** The app with the plugins in these files, or with the ticket service if there are none. */
export async function loadApp(files: string[], options?: AppOptions): Promise<FastifyInstance> {
  const plugins = files.length > 0 ? await Promise.all(files.map(loadPlugin)) : [tickets]
  const app = await buildApp(options)
  for (const plugin of plugins) await app.register(plugin)
  return app
}
