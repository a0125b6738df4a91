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
import { z } from 'zod'
import type { AppError } from '../../../core/errors/define-error.js'
import { errors } from '../../../core/errors/errors.js'
import { attempt, Fault } from '../../../core/errors/results.js'
import { isObject } from '../../../core/helpers/objects.js'
import { parseJson } from '../../../core/helpers/text.js'
import type { Ctx } from '../../../core/request/ctx.js'
import type { Logins, Session } from '../logins.js'
import type { ProviderClaims } from './claims.js'
import { loginParameters, needsUserInfo, withUserInfo } from './dialects.js'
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

const formUser = z.object({
  name: z.object({ firstName: z.string().optional(), lastName: z.string().optional() }),
})

/** Apple gives the name once, beside the code. */
function nameInForm({ searchParams }: URL): string | undefined {
  const { name } =
    formUser.safeParse(parseJson(searchParams.get('user') ?? '').unwrapOr(undefined)).data ?? {}
  return name && [name.firstName, name.lastName].join(' ')
}

/** The code flow, with PKCE. */
export class BrowserLogin {
  readonly #callback: string

  constructor(
    private readonly provider: Provider,
    private readonly users: ProviderUsers,
    private readonly logins: Logins,
    publicUrl: string,
    private readonly scope?: string,
  ) {
    this.#callback = publicUrl + CALLBACK_PATH
  }

  /** With `asksAgain`, the provider must not go by its own session. */
  start(asksAgain: boolean): ResultAsync<{ url: string; pending: PendingLogin }, AppError> {
    return attempt(async () => {
      const client = (await this.provider.discover()).clientFor()
      const pending = { state: randomState(), nonce: randomNonce(), verifier: randomPKCECodeVerifier() }
      const url = buildAuthorizationUrl(client, {
        redirect_uri: this.#callback,
        ...loginParameters(client.serverMetadata(), this.scope, asksAgain),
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
    const { issuers, clientFor } = await this.provider.discover()
    const callback = new URL(`${this.#callback}?${query}`)
    const checks = { expectedState: state, expectedNonce: nonce, pkceCodeVerifier: verifier }
    // A code works once, and only its tokens tell the tenant. So that one answer is held against each.
    let answer: Promise<Response> | undefined
    const once: Provider['ask'] = async (...request) =>
      (await (answer ??= this.provider.ask(...request))).clone()
    let failure: unknown
    for (const iss of issuers) {
      try {
        const tokens = await authorizationCodeGrant(clientFor(iss, once), callback, checks)
        const idToken = tokens.claims()
        if (!idToken) throw new Error('The provider gave no ID token')
        const [client, claims] = [clientFor(iss), { name: nameInForm(callback), ...idToken, iss }]
        if (!needsUserInfo(claims) || client.serverMetadata().userinfo_endpoint === undefined) return claims
        return withUserInfo(claims, await fetchUserInfo(client, tokens.access_token, claims.sub))
      } catch (thrown) {
        failure = thrown
        if (isProviderFailure(thrown)) break
      }
    }
    throw explain(failure)
  }
}
