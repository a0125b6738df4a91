// oidc-provider on loopback, with a login page of its own, since the library's loads a font from the network.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import Provider from 'oidc-provider'

export const AUDIENCE = 'https://duet.example'
export const CLIENT = { client_id: 'duet', client_secret: 'the secret of the client' }

async function newKey(kid) {
  const { privateKey } = await generateKeyPair('RS256', { extractable: true })
  return { kid, privateKey, jwk: { ...(await exportJWK(privateKey)), kid } }
}

/** Set `isDown` to true, or to the one path that is to fail. */
export async function startProvider(t, { callback = 'http://127.0.0.1/unused', people = {} } = {}) {
  const state = { isDown: false, requests: [], issued: [] }
  let provider, handle
  const server = createServer(async (request, response) => {
    state.requests.push(request.url)
    if (state.isDown === true || state.isDown === request.url) return request.socket.destroy()
    if (!request.url.startsWith('/interaction/')) return handle(request, response)
    if (request.method === 'GET')
      return response
        .setHeader('content-type', 'text/html')
        .end(
          '<link rel="icon" href="data:,"><form method="post"><input name="who"><button>Log in</button></form>',
        )
    const accountId = new URLSearchParams(await text(request)).get('who')
    if (!accountId) return provider.interactionFinished(request, response, { error: 'access_denied' })
    const grant = new provider.Grant({ accountId, clientId: CLIENT.client_id })
    grant.addOIDCScope('openid email profile')
    await provider.interactionFinished(request, response, {
      login: { accountId },
      consent: { grantId: await grant.save() },
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => (server.closeAllConnections(), server.close()))
  const issuer = `http://127.0.0.1:${server.address().port}`

  /** Starts anew with one new key. */
  state.rotate = async () => {
    state.key = await newKey(`key-${state.requests.length}`)
    provider = new Provider(issuer, {
      clients: [
        { ...CLIENT, redirect_uris: [callback], grant_types: ['authorization_code', 'client_credentials'] },
      ],
      jwks: { keys: [state.key.jwk] },
      cookies: { keys: ['a key for cookies'] },
      pkce: { required: () => true },
      claims: { email: ['email', 'email_verified'], profile: ['name', 'groups'] },
      ttl: Object.fromEntries(
        ['AccessToken', 'ClientCredentials', 'Grant', 'IdToken', 'Interaction', 'Session'].map((name) => [
          name,
          600,
        ]),
      ),
      findAccount: (_ctx, sub) => ({ accountId: sub, claims: () => ({ sub, ...people[sub] }) }),
      features: {
        devInteractions: { enabled: false },
        clientCredentials: { enabled: true },
        resourceIndicators: {
          getResourceServerInfo: (_ctx, audience) => ({ audience, scope: '', accessTokenFormat: 'jwt' }),
        },
      },
    })
    for (const event of ['authorization_code.saved', 'access_token.saved'])
      provider.on(event, ({ jti }) => state.issued.push(jti))
    handle = provider.callback()
  }
  await state.rotate()

  /** From the provider's token endpoint, as a machine gets one. */
  state.machineToken = async (resource = AUDIENCE) => {
    const response = await fetch(`${issuer}/token`, {
      method: 'POST',
      headers: {
        authorization: `Basic ${btoa(`${CLIENT.client_id}:${encodeURIComponent(CLIENT.client_secret)}`)}`,
      },
      body: new URLSearchParams({ grant_type: 'client_credentials', resource }),
    })
    return (await response.json()).access_token
  }

  /** Under the provider's key, with any claims. */
  state.sign = (claims, { kid, privateKey } = state.key) => {
    const iat = Math.floor(Date.now() / 1000)
    return new SignJWT({ iss: issuer, aud: AUDIENCE, iat, exp: iat + 600, ...claims })
      .setProtectedHeader({ alg: 'RS256', kid })
      .sign(privateKey)
  }
  state.strangeKey = () => newKey(state.key.kid)
  return Object.assign(state, { issuer })
}
