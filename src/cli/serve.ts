import { setFlagsFromString } from 'node:v8'
import closeWithGrace from 'close-with-grace'
import type { FastifyInstance } from 'fastify'
import { describe } from '../core/errors/describe-error.js'
import { isObject } from '../core/helpers/objects.js'
import { rootMessage, StartError } from '../core/errors/start-error.js'
import { loadApp } from './load-app.js'

const SHUTDOWN_LIMIT_MS = 9500

async function listen(app: FastifyInstance): Promise<void> {
  const { host, port } = app.settings
  try {
    await app.listen({ host, port })
  } catch (cause) {
    throw new StartError(
      isObject(cause) && cause.code === 'EADDRINUSE'
        ? `Port ${port} on ${host} is in use. Stop what listens there, or set another PORT.`
        : `Cannot listen on ${host}, port ${port} (${rootMessage(cause)}). Check HOST and PORT.`,
    )
  }
}

export async function serve(plugins: string[]): Promise<string> {
  // V8 wrongly learns that some objects of a request live long, and then promotes whole requests with them.
  setFlagsFromString('--no-allocation-site-pretenuring')
  // On a large machine V8 lets the heap grow to four times what is alive before it collects.
  setFlagsFromString('--heap-growing-percent=60')
  const starting = loadApp(plugins).then(async (app) => {
    await app.ready()
    await listen(app)
    return app
  })
  // Set up before the start has finished, so that a signal during a first start also ends well.
  closeWithGrace({ delay: SHUTDOWN_LIMIT_MS, logger: false }, async ({ signal, err }) => {
    const app = await starting
    if (err) app.log.fatal({ cause: describe(err) }, 'stopping after an uncaught error')
    else app.log.info({ signal }, 'stopping')
    await app.close()
    app.log.info('stopped')
  })
  await starting
  return ''
}
