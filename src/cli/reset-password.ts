import { z } from 'zod'
import { StartError } from '../core/errors/start-error.js'
import { HEARD, run } from '../db/connection/statements.js'
import { readWholeCatalog } from '../db/migrations/catalog.js'
import { normalEmail } from '../services/accounts/email.js'
import { generatePassword, hashPassword } from '../services/accounts/passwords.js'
import { settingsOfExistingStore, withLink } from './existing-store.js'

// Straight on the row: a start would need the program's own definition of a user, and would migrate.
const RESET = `UPDATE user SET password = $hash, disabled = false, sessionEpoch += 1, keptSession = NULL,
  version += 1, updatedAt = $now WHERE email = $email RETURN VALUE version`

export function resetPassword(email: string): Promise<string> {
  return withLink(settingsOfExistingStore(), async ({ call }) => {
    const { tables } = await readWholeCatalog(call)
    const password = generatePassword()
    const values = {
      email: normalEmail(email),
      hash: await hashPassword(password),
      now: new Date().toISOString(),
      // So that running instances hear of it.
      [HEARD]: undefined,
    }
    const changed = 'user' in tables ? z.array(z.int()).parse(await run(call, RESET, values)) : []
    if (changed.length === 0) throw new StartError(`No user has the email ${email}.`)
    return `The password of ${email} is now ${password}\n`
  })
}
