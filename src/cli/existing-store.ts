import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { readSettings, type Settings } from '../core/settings/settings.js'
import { StartError } from '../core/errors/start-error.js'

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
