import type { FastifyInstance } from 'fastify'
import type { Entity } from '../core/definition/entity.js'
import { describe } from '../core/errors/describe-error.js'
import { rootMessage, StartError } from '../core/errors/start-error.js'
import { isAccepted } from '../core/kinds/file.js'
import { DUET } from '../core/request/keys.js'
import { usesServer } from '../core/settings/settings.js'
import { loadSharp } from './images.js'
import { knownTypes } from './media-types.js'
import type { Placement } from './placement.js'
import type { FileStore } from './stores/file-store.js'

export async function checkFields({ name, model }: Entity): Promise<void> {
  for (const [field, { accept = [], widths }] of Object.entries(model.files)) {
    for (const entry of accept)
      if (!(await knownTypes()).some((type) => isAccepted({ accept: [entry] }, type)))
        throw new StartError(
          `${name}.${field}: "accept" has "${entry}", which no file's bytes give. Write a media type such as image/jpeg, or image/*.`,
        )
    if (widths)
      await loadSharp().catch((cause: unknown) => {
        const message = `${name}.${field}: "widths" needs the package sharp (${rootMessage(cause)}). Run: npm install sharp`
        throw new StartError(message, { cause })
      })
  }
}

/** Stops a start whose files would not be where the records' are, and warns where that may come. */
export async function checkPlace(
  app: FastifyInstance,
  files: FileStore,
  placement: Placement,
): Promise<void> {
  const { settings } = app[DUET]
  if (usesServer(settings) && !settings.filesUrl)
    app.log.warn(
      `Files are kept in ${files.place}. Several instances need one FILES_URL: a bucket, or a folder that they share.`,
    )
  try {
    await files.check?.()
    const fault = await placement.fault()
    // Without the setting it may be a service from before there were files, which must go on starting.
    if (fault?.wouldSplit && settings.filesUrl) throw new StartError(`${fault.message}.`)
    if (fault) app.log.error(`${fault.message}.`)
  } catch (cause) {
    if (cause instanceof StartError) throw cause
    app.log.error({ cause: describe(cause) }, 'the files cannot be reached')
  }
}
