import { once } from 'node:events'
import { createServer } from 'node:net'
import closeWithGrace from 'close-with-grace'
import type { FastifyInstance } from 'fastify'
import { describe } from '../core/errors/describe-error.js'
import { rootMessage, StartError } from '../core/errors/start-error.js'
import { isObject } from '../core/helpers/objects.js'
import { DUET } from '../core/request/keys.js'
import { loadApp } from './load-app.js'

const SHUTDOWN_LIMIT_MS = 9500

/** Takes the port for a moment, so that a start which cannot listen stops before it has migrated anything. */
async function tryPort(address: { host: string; port: number }): Promise<void> {
  const server = createServer((socket) => socket.destroy())
  await once(server.listen(address), 'listening')
  await once(server.close(), 'close')
}

async function listen(
  app: FastifyInstance,
  open: (address: { host: string; port: number }) => Promise<unknown>,
): Promise<void> {
  const { host, port } = app[DUET].settings
  try {
    await open({ host, port })
  } catch (cause) {
    throw new StartError(
      isObject(cause) && cause.code === 'EADDRINUSE'
        ? `Port ${port} on ${host} is in use. Stop what listens there, or set another PORT.`
        : `Cannot listen on ${host}, port ${port} (${rootMessage(cause)}). Check HOST and PORT.`,
    )
  }
}

export async function serve(plugins: string[]): Promise<string> {
  const starting = loadApp(plugins).then(async (app) => {
    await listen(app, tryPort)
    await app.ready()
    await listen(app, (address) => app.listen(address))
    return app
  })
  // Set up before the start has finished, so that a signal during a first start also ends well.
  closeWithGrace({ delay: false, logger: false }, async ({ signal, err }) => {
    const giveUpIn = (ms: number): NodeJS.Timeout => setTimeout(() => process.exit(1), ms)
    const limit = giveUpIn(SHUTDOWN_LIMIT_MS)
    const app = await starting
    const { shutdownDelay } = app[DUET].settings
    if (shutdownDelay > 0) {
      clearTimeout(limit)
      giveUpIn(shutdownDelay * 1000 + SHUTDOWN_LIMIT_MS)
    }
    if (err) app.log.fatal({ cause: describe(err) }, 'stopping after an uncaught error')
    else app.log.info({ signal }, 'stopping')
    await app.close()
    app.log.info('stopped')
  })
  await starting
  return ''
}
