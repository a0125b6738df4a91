import { randomUUID } from 'node:crypto'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'

const ISSUER = 'https://provider.test'
const AUDIENCE = 'duet-test'

export interface TestProvider {
  options: { oidcIssuer: string; oidcAudience: string; providerFetch: typeof fetch }
  sign(claims: Record<string, unknown>): Promise<string>
}

/** An identity provider in this process. The app verifies its tokens as it does any provider's. */
export async function createTestProvider(): Promise<TestProvider> {
  const { publicKey, privateKey } = await generateKeyPair('ES256')
  // One document serves as the provider's description and as its set of keys.
  const document = {
    issuer: ISSUER,
    authorization_endpoint: `${ISSUER}/login`,
    jwks_uri: `${ISSUER}/keys`,
    keys: [await exportJWK(publicKey)],
  }
  return {
    options: {
      oidcIssuer: ISSUER,
      oidcAudience: AUDIENCE,
      providerFetch: () => Promise.resolve(Response.json(document)),
    },
    sign(claims) {
      const iat = Math.floor(Date.now() / 1000)
      return new SignJWT({ iss: ISSUER, aud: AUDIENCE, sub: randomUUID(), iat, exp: iat + 3600, ...claims })
        .setProtectedHeader({ alg: 'ES256' })
        .sign(privateKey)
    },
  }
}
