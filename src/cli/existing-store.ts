import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { StartError } from '../core/errors/start-error.js'
import { readSettings, type Settings } from '../core/settings/settings.js'
import type { Link } from '../db/connection/link.js'
import { openLink } from '../db/connection/open-link.js'

/** Opening a store creates it, and a mistyped DATA_DIR must not pass for an empty one. */
export function settingsOfExistingStore(): Settings {
  const settings = readSettings({})
  if (settings.dbUrl === undefined && !existsSync(join(settings.dataDir, 'store'))) {
    throw new StartError(
      `There is no store in ${settings.dataDir}. Set DATA_DIR to the service's data folder.`,
    )
  }
  return settings
}

export async function withLink<T>(settings: Settings, work: (link: Link) => Promise<T>): Promise<T> {
  const link = await openLink(settings)
  try {
    return await work(link)
  } finally {
    await link.close()
  }
}
