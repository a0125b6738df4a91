// What Duet asks of the identity provider. Nothing is asked before the first need, so a start does not depend on it.
import { setTimeout as sleep } from 'node:timers/promises'
import {
  createRemoteJWKSet,
  customFetch as keysFetch,
  errors as joseErrors,
  type JWTPayload,
  jwtVerify,
  type JWTVerifyGetKey,
} from 'jose'
import {
  allowInsecureRequests,
  type ClientAuth,
  ClientSecretPost,
  Configuration,
  customFetch,
  discovery,
  None,
  type ServerMetadata,
} from 'openid-client'
import { errors } from '../../../core/errors/errors.js'
import { Fault } from '../../../core/errors/results.js'
import { isLoopback } from '../../../core/settings/formats.js'
import type { Settings } from '../../../core/settings/settings.js'

const TIMEOUT_SECONDS = 5
// The least time between two fetches that strangers can cause.
const COOLDOWN_MS = 1000
const ANY_TENANT = '{tenantid}'
const CLOCK_TOLERANCE_SECONDS = 30

// No shared secrets, and no `none`.
const ALGORITHMS = [
  'RS256',
  'RS384',
  'RS512',
  'PS256',
  'PS384',
  'PS512',
  'ES256',
  'ES384',
  'ES512',
  'EdDSA',
  'Ed25519',
]

/** The libraries' errors carry whole requests and responses, with codes and tokens in them. */
export function gistOf(thrown: unknown): object | undefined {
  if (!(thrown instanceof Error)) return undefined
  const read = (name: string): unknown => Reflect.get(thrown, name)
  return {
    name: thrown.name,
    message: thrown.message,
    code: read('code'),
    error: read('error'),
    status: read('status'),
    cause: gistOf(thrown.cause),
  }
}

export const providerDown = (thrown: unknown): Fault =>
  new Fault(
    errors.unavailable({ reason: 'the identity provider gave no usable answer', cause: gistOf(thrown) }),
  )

/** `ClientSecretBasic` also encodes "-", "." and "_", which Google does not decode. */
const basicLogin =
  (secret: string): ClientAuth =>
  (_server, { client_id: id }, _body, headers) =>
    headers.set('authorization', `Basic ${btoa([id, secret].map(encodeURIComponent).join(':'))}`)

type Fetch = (url: string, options: object) => Promise<Response>

interface Discovered {
  /** One for each tenant that may log in, or the only one. */
  issuers: string[]
  clientFor: (issuer?: string, fetch?: Fetch) => Configuration
  findKey: JWTVerifyGetKey
}

export class Provider {
  #discovered: Promise<Discovered> | undefined

  constructor(
    private readonly issuer: URL,
    private readonly settings: Settings,
    private readonly fetch: typeof globalThis.fetch,
  ) {}

  /** A failure stands for a moment, and is then tried again. */
  discover(): Promise<Discovered> {
    return (this.#discovered ??= this.#discover().catch((thrown: unknown) => {
      setTimeout(() => (this.#discovered = undefined), COOLDOWN_MS).unref()
      throw providerDown(thrown)
    }))
  }

  /** All but its audience. */
  async verify(token: string): Promise<JWTPayload> {
    const { issuers, findKey } = await this.discover()
    const rules = {
      issuer: issuers,
      algorithms: ALGORITHMS,
      requiredClaims: ['sub', 'exp'],
      clockTolerance: CLOCK_TOLERANCE_SECONDS,
    }
    try {
      return (await jwtVerify(token, findKey, rules)).payload
    } catch (thrown) {
      if (thrown instanceof Fault) throw thrown
      const reason = thrown instanceof joseErrors.JOSEError ? thrown.message : 'it cannot be verified'
      throw new Fault(
        errors.unauthenticated({ reason: `the provider's token is refused: ${reason.slice(0, 200)}` }),
      )
    }
  }

  async #discover(): Promise<Discovered> {
    const { oidcClientId = 'unused', oidcClientSecret, oidcTenants } = this.settings
    // The settings allow plain HTTP on this machine alone.
    const execute: ((client: Configuration) => void)[] =
      // eslint-disable-next-line @typescript-eslint/no-deprecated -- marked so only to stand out
      this.issuer.protocol === 'http:' ? [allowInsecureRequests] : []
    // Given the document's own URL, the library does not compare the issuer in it, which here is a pattern.
    const place = oidcTenants
      ? new URL(`${this.issuer.href.replace(/\/$/, '')}/.well-known/openid-configuration`)
      : this.issuer
    const found = await discovery(place, oidcClientId, undefined, undefined, {
      execute,
      timeout: TIMEOUT_SECONDS,
      [customFetch]: this.ask,
    })
    const server: ServerMetadata = found.serverMetadata()
    const takesBasic = server.token_endpoint_auth_methods_supported?.includes('client_secret_basic') ?? true
    if (server.issuer.includes(ANY_TENANT) !== (oidcTenants !== undefined))
      throw new Error(`OIDC_TENANTS goes with an issuer that has ${ANY_TENANT} in it, and only with that`)
    const withSecret = takesBasic ? basicLogin : ClientSecretPost
    const clientFor: Discovered['clientFor'] = (issuer = server.issuer, fetch = this.ask) => {
      const login = oidcClientSecret ? withSecret(oidcClientSecret) : None()
      const client = new Configuration({ ...server, issuer }, oidcClientId, undefined, login)
      client.timeout = TIMEOUT_SECONDS
      client[customFetch] = fetch
      for (const allow of execute) allow(client)
      return client
    }
    const issuers = oidcTenants?.map((tenant) => server.issuer.replace(ANY_TENANT, tenant)) ?? [server.issuer]
    return { issuers, clientFor, findKey: this.#keysAt(new URL(server.jwks_uri ?? '')) }
  }

  #keysAt(url: URL): JWTVerifyGetKey {
    if (url.protocol !== 'https:' && !isLoopback(url)) throw new Error('The keys are not served over HTTPS')
    const keys = createRemoteJWKSet(url, {
      cooldownDuration: COOLDOWN_MS,
      timeoutDuration: TIMEOUT_SECONDS * 1000,
      [keysFetch]: this.ask,
    })
    const isUnknownKey = (thrown: unknown): boolean => thrown instanceof joseErrors.JWKSNoMatchingKey
    return async (header, token) => {
      const wasCooling = keys.coolingDown
      return keys(header, token)
        .catch(async (thrown: unknown) => {
          if (!wasCooling || !isUnknownKey(thrown)) throw thrown
          // The key may be newer than the last fetch.
          await sleep(COOLDOWN_MS)
          return keys(header, token)
        })
        .catch((thrown: unknown) => {
          throw isUnknownKey(thrown) || thrown instanceof joseErrors.JWKSMultipleMatchingKeys
            ? thrown
            : providerDown(thrown)
        })
    }
  }

  readonly ask: Fetch = async (url, options) => {
    const response = await this.fetch(url, options).catch((cause: unknown) => {
      throw new ProviderFailure('The provider cannot be reached', { cause })
    })
    if (response.status < 500 && response.status !== 429) return response
    await response.body?.cancel()
    throw new ProviderFailure(`The provider answered ${response.status}`)
  }
}

class ProviderFailure extends Error {}

export const isProviderFailure = (thrown: unknown): boolean =>
  thrown instanceof ProviderFailure ||
  (thrown instanceof Error && (thrown.name === 'TimeoutError' || isProviderFailure(thrown.cause)))
