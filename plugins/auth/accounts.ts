import type { FastifyReply } from 'fastify'
import fp from 'fastify-plugin'
import { DUET } from '../../src/core/request/keys.js'
import { type AccountParts, type Accounts, accountsOf } from '../../src/services/accounts/accounts.js'
import { Keys } from '../../src/services/accounts/keys/keys.js'
import { Logins, type Session } from '../../src/services/accounts/logins.js'
import { PasswordReset } from '../../src/services/accounts/password-reset.js'
import { Profile } from '../../src/services/accounts/profile.js'
import { SignUp } from '../../src/services/accounts/sign-up.js'
import { sessionCookie, setSessionCookie } from './session-cookie.js'

declare module 'fastify' {
  interface FastifyInstance {
    accounts: Accounts & {
      /** The `Set-Cookie` value that logs a browser in, or out when there is no session. */
      cookie(request: FastifyRequest, session?: Session): string
    }
  }
}

/** @internal */
declare module '../../src/core/request/keys.js' {
  interface Internals {
    accounts: Accounts
    accountParts: AccountParts
    /** Without a session, clears the cookie. */
    setSessionCookie: (reply: FastifyReply, session?: Session) => void
  }
}

export const accountsPlugin = fp(
  (app, _options, done) => {
    const { credentials, links, registry, sessions, settings } = app[DUET]
    const logins = new Logins(app[DUET].database, registry, credentials, settings)
    const keys = new Keys(registry)
    const parts = {
      logins,
      keys,
      profile: new Profile(sessions.user, registry),
      signUp: new SignUp(sessions.user, registry, sessions, logins, settings.signUp, links),
      reset: new PasswordReset(registry, keys, settings, links),
    }
    const accounts = accountsOf(parts, registry.scopes)
    Object.assign(app[DUET], { accounts, accountParts: parts, setSessionCookie })
    app.decorate('accounts', { ...accounts, cookie: sessionCookie })
    done()
  },
  { name: 'duet-accounts', dependencies: ['duet-auth', 'duet-mail'] },
)
