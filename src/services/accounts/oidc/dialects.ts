// Where real providers differ from each other, and from the specifications. docs/single-sign-on.md names each.
import type { ServerMetadata } from 'openid-client'
import { isList } from '../../../core/helpers/objects.js'
import { emailSchema } from '../email.js'
import type { ProviderClaims } from './claims.js'

const GOOGLE = 'https://accounts.google.com'
const APPLE = 'https://appleid.apple.com'

const isText = (claim: unknown): claim is string => typeof claim === 'string' && claim !== ''

/** Cognito, Apple and Entra ID may send a flag as text. */
const isTrue = (claim: unknown): boolean => [true, 'true', 'True', '1'].some((spelling) => claim === spelling)

const isFromEntra = ({ iss, tid }: ProviderClaims): boolean => isText(tid) && iss.split('/').includes(tid)

/** What is the same in a person's ID token and in their access token. At Okta and Entra ID, `sub` is not. */
export function subjectOf(claims: ProviderClaims): string {
  const { sub, uid, cid, ver, oid } = claims
  if (isText(uid) && isText(cid) && ver !== undefined) return uid
  return isFromEntra(claims) && isText(oid) ? oid : sub
}

/** An address that is not verified is never stored: its true owner would later be joined to this account. */
export function verifiedEmail(claims: ProviderClaims): string | undefined {
  const { email, email_verified: isVerified, xms_edov: ownsDomain } = claims
  if (!isText(email) || !isTrue(isVerified ?? (isFromEntra(claims) && ownsDomain))) return undefined
  // The signs for kelvin, angstrom and ohm would turn into the letters of someone else's address.
  return /[\u212a\u212b\u2126]/.test(email) ? undefined : emailSchema.safeParse(email).data
}

/** An ID token may leave the email, or that it is verified, to the userinfo endpoint. Entra ID's has no such flag. */
export const needsUserInfo = (claims: ProviderClaims): boolean =>
  claims.email === undefined || (claims.email_verified === undefined && !isFromEntra(claims))

/** An email and the word on it count only together. */
export function withUserInfo(claims: ProviderClaims, info: Record<string, unknown>): ProviderClaims {
  const { email, email_verified, xms_edov } = info.email === undefined ? claims : info
  // Userinfo is not signed, so it names neither the user nor the tenant.
  const { iss, sub, tid, oid, uid, cid } = claims
  return { ...claims, ...info, iss, sub, tid, oid, uid, cid, email, email_verified, xms_edov }
}

const OTHER_TYPES = [
  'id',
  'refresh',
  'offline',
  'logout',
  'serialized-id',
  'id_token+jwt',
  'logout+jwt',
  'secevent+jwt',
]
const ACCESS_CLAIMS = ['scope', 'scp', 'client_id', 'cid', 'appid', 'azpacr', 'idtyp', 'gty']
const LOGIN_CLAIMS = ['auth_time', 'sid', 'amr', 'acr', 'nickname', 'picture', 'updated_at']

/** Why a token that the provider has signed for this audience is no access token, if it is none. */
export function whyNoAccessToken(
  claims: ProviderClaims,
  headerType = '',
  clientId?: string,
): string | undefined {
  const types = [headerType, claims.typ].map((type) =>
    String(type)
      .toLowerCase()
      .replace(/^application\//, ''),
  )
  const { token_use: use, jti, aud } = claims
  const declared =
    types.find((type) => OTHER_TYPES.includes(type)) ?? (isText(use) && use !== 'access' ? use : undefined)
  if (declared !== undefined) return `it says that it is of the type "${declared.slice(0, 20)}"`
  if ([GOOGLE, APPLE].includes(claims.iss)) return 'this provider signs only ID tokens'
  const stray = ['events', 'at_hash', 'c_hash'].find((claim) => claim in claims)
  if (stray !== undefined) return `it has the claim ${stray}`
  if (use === 'access' || types.includes('bearer') || types.includes('at+jwt')) return undefined
  if (ACCESS_CLAIMS.some((claim) => claim in claims) && !(isText(jti) && jti.startsWith('ID.')))
    return undefined
  if ('nonce' in claims) return 'it has a nonce, and no scope'
  const isOfLogin = [aud].flat().includes(clientId ?? '') && LOGIN_CLAIMS.some((claim) => claim in claims)
  const isIdToken = isOfLogin || isFromEntra(claims) || (isText(jti) && jti.startsWith('ID.'))
  return isIdToken ? "it has no scope, and an ID token's claims" : undefined
}

/** The parameters that start a login, besides those that secure it. */
export function loginParameters(
  server: ServerMetadata,
  scope: string | undefined,
  asksAgain: boolean,
): Record<string, string> {
  const { scopes_supported: scopes, prompt_values_supported: prompts, issuer } = server
  // Apple calls the profile "name", and gives that and the email only in a form.
  const isApple = issuer === APPLE || (scopes?.includes('name') === true && !scopes.includes('profile'))
  // Google refuses "login".
  const canAskForLogin = isList(prompts) ? prompts.includes('login') : issuer !== GOOGLE
  return {
    scope: scope ?? (isApple ? 'openid email name' : 'openid email profile'),
    ...(isApple && { response_mode: 'form_post' }),
    ...(asksAgain && { prompt: canAskForLogin ? 'login' : 'select_account' }),
  }
}
