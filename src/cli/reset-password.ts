import { buildApp } from '../app.js'
import { orThrow } from '../core/errors/results.js'
import { StartError } from '../core/errors/start-error.js'
import { DUET } from '../core/request/keys.js'
import { systemCtx } from '../core/request/request-record.js'
import { settingsOfExistingStore } from './existing-store.js'

export async function resetPassword(email: string): Promise<string> {
  settingsOfExistingStore()
  const app = await buildApp({ logLevel: 'silent' })
  await app.ready()
  const password = await app[DUET].accounts.resetPassword(systemCtx(), email)
  await app.close()
  if (password.isErr() && password.error.code === 'NOT_FOUND')
    throw new StartError(`No user has the email ${email}.`)
  return `The password of ${email} is now ${orThrow(password)}\n`
}
