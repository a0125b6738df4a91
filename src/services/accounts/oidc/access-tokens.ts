import { decodeJwt, decodeProtectedHeader } from 'jose'
import { LRUCache } from 'lru-cache'
import { errors } from '../../../core/errors/errors.js'
import { Fault } from '../../../core/errors/results.js'
import type { Credential, Ctx } from '../../../core/request/ctx.js'
import type { Settings } from '../../../core/settings/settings.js'
import type { Credentials, TokenReader } from '../credentials.js'
import { digest } from '../secrets.js'
import { refused, type TokenFacts } from '../sessions.js'
import { whyNoAccessToken } from './dialects.js'
import type { ProviderUsers } from './provider-users.js'
import type { Provider } from './provider.js'

// After this a token is verified anew, so that one whose key was withdrawn stops working.
const RECHECK_MS = 300_000

const withoutSlash = (url: unknown): string => String(url).replace(/\/$/, '')

interface Verified {
  userId: string
  token: TokenFacts
}

/** Reads a provider's access tokens. Only a token's first use needs the database. */
export function accessTokenReader(
  provider: Provider,
  users: ProviderUsers,
  credentials: Credentials,
  { oidcIssuer, oidcTenants, oidcAudience = '', oidcClientId }: Settings,
): TokenReader {
  const known = new LRUCache<string, Verified | Promise<Verified>>({ max: 10_000, ttl: RECHECK_MS })

  const verify = async (ctx: Ctx, text: string): Promise<Verified> => {
    const { iss = '', sub, exp = 0, ...others } = await provider.verify(text)
    const refuse = (reason: string): Fault => new Fault(errors.unauthenticated({ reason }))
    if (typeof sub !== 'string' || sub === '') throw refuse('the token names no subject')
    if (exp * 1000 <= Date.now()) throw refuse('the token has expired')
    if (others.cnf !== undefined) throw refuse('the token is bound to a key, and is no Bearer token')
    const claims = { ...others, iss, sub, exp }
    // Cognito names the app in another claim.
    const audience = others.aud ?? (others.token_use === 'access' ? others.client_id : undefined)
    if (![audience].flat().includes(oidcAudience)) throw refuse('the token is for another audience ("aud")')
    const why = whyNoAccessToken(claims, decodeProtectedHeader(text).typ, oidcClientId)
    if (why !== undefined) throw refuse(`the token is no access token: ${why}`)
    const user = await users.userOf(ctx, claims)
    // Without the signature, which can be spelt in several ways.
    const id = digest(text.slice(0, text.lastIndexOf('.')))
    return { userId: user.id, token: { id, expiresAt: exp * 1000 } }
  }

  const credentialOf = ({ userId, token }: Verified): Credential | Promise<Credential> =>
    credentials.ofUser(userId, token)

  return (ctx, text) => {
    let found = known.get(text)
    if (!found) {
      const issuer = claimedIssuer(text)
      if (issuer === undefined) return undefined
      // Before anything is fetched.
      if (
        oidcTenants
          ? !oidcTenants.some((tenant) => issuer.includes(tenant))
          : issuer !== withoutSlash(oidcIssuer)
      )
        return { check: () => refused('the token is from another issuer') }
      known.set(text, (found = verify(ctx, text)))
      found.then(
        (verified) => known.set(text, verified),
        () => known.delete(text),
      )
    }
    return found instanceof Promise ? found.then(credentialOf) : credentialOf(found)
  }
}

/** Nothing for one of Duet's own sessions, or for what is no JWT. */
function claimedIssuer(text: string): string | undefined {
  try {
    return decodeProtectedHeader(text).alg === 'HS256' ? undefined : withoutSlash(decodeJwt(text).iss)
  } catch {
    return undefined
  }
}
