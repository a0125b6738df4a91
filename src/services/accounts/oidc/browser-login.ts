import { ok, type ResultAsync } from 'neverthrow'
import {
  authorizationCodeGrant,
  buildAuthorizationUrl,
  calculatePKCECodeChallenge,
  fetchUserInfo,
  randomNonce,
  randomPKCECodeVerifier,
  randomState,
  ResponseBodyError,
} from 'openid-client'
import type { AppError } from '../../../core/errors/define-error.js'
import { errors } from '../../../core/errors/errors.js'
import { attempt, Fault } from '../../../core/errors/results.js'
import { isObject } from '../../../core/helpers/objects.js'
import type { Ctx } from '../../../core/request/ctx.js'
import type { Logins, Session } from '../logins.js'
import type { ProviderClaims } from './claims.js'
import type { ProviderUsers } from './provider-users.js'
import { gistOf, isProviderFailure, type Provider, providerDown } from './provider.js'

export const CALLBACK_PATH = '/api/login/oidc/callback'

/** What the browser keeps while it is at the provider, so that any instance can finish the login. */
export interface PendingLogin {
  state: string
  nonce: string
  verifier: string
}

function explain(thrown: unknown): Fault {
  if (isProviderFailure(thrown)) return providerDown(thrown)
  const cause = gistOf(thrown)
  const isOurs =
    (thrown instanceof ResponseBodyError && thrown.error !== 'invalid_grant') ||
    (isObject(thrown) && thrown.status === 401)
  if (isOurs)
    return new Fault(
      errors.internal({ cause: { fix: 'Check OIDC_CLIENT_ID and OIDC_CLIENT_SECRET', ...cause } }),
    )
  return new Fault(errors.unauthenticated({ reason: 'the provider did not log the user in', cause }))
}

/** The code flow, with PKCE. */
export class BrowserLogin {
  readonly #callback: string

  constructor(
    private readonly provider: Provider,
    private readonly users: ProviderUsers,
    private readonly logins: Logins,
    publicUrl: string,
    private readonly scope = 'openid email profile',
  ) {
    this.#callback = publicUrl + CALLBACK_PATH
  }

  start(): ResultAsync<{ url: string; pending: PendingLogin }, AppError> {
    return attempt(async () => {
      const { client } = await this.provider.discover()
      const pending = { state: randomState(), nonce: randomNonce(), verifier: randomPKCECodeVerifier() }
      const url = buildAuthorizationUrl(client, {
        redirect_uri: this.#callback,
        scope: this.scope,
        state: pending.state,
        nonce: pending.nonce,
        code_challenge: await calculatePKCECodeChallenge(pending.verifier),
        code_challenge_method: 'S256',
      })
      return ok({ url: url.href, pending })
    })
  }

  /** `query` is that of the provider's redirect. */
  finish(ctx: Ctx, query: string, pending: PendingLogin): ResultAsync<Session, AppError> {
    return attempt(async () => {
      const user = await this.users.userOf(ctx, await this.#claims(query, pending))
      return this.logins.startSession(ctx, user.id)
    })
  }

  async #claims(query: string, { state, nonce, verifier }: PendingLogin): Promise<ProviderClaims> {
    const { client, issuer } = await this.provider.discover()
    try {
      const tokens = await authorizationCodeGrant(client, new URL(`${this.#callback}?${query}`), {
        expectedState: state,
        expectedNonce: nonce,
        pkceCodeVerifier: verifier,
      })
      const claims = tokens.claims()
      if (!claims) throw new Error('The provider gave no ID token')
      // In this flow a provider may keep all but the subject out of the ID token.
      const isBare = claims.email === undefined && client.serverMetadata().userinfo_endpoint !== undefined
      const more = isBare ? await fetchUserInfo(client, tokens.access_token, claims.sub) : {}
      return { ...claims, ...more, iss: issuer, sub: claims.sub }
    } catch (thrown) {
      throw explain(thrown)
    }
  }
}
