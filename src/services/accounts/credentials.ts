import { LRUCache } from 'lru-cache'
import { err, ok } from 'neverthrow'
import { z } from 'zod'
import type { Row } from '../../core/definition/entity.js'
import { errors } from '../../core/errors/errors.js'
import { Fault, fromThrown } from '../../core/errors/results.js'
import { isObject } from '../../core/helpers/objects.js'
import type { Credential, Ctx } from '../../core/request/ctx.js'
import type { Held, InUse } from './in-use.js'
import { readSecret } from './secrets.js'
import { type Account, isBehind, refused, type Sessions, type TokenFacts } from './sessions.js'

const claimsSchema = z.object({ sub: z.string(), jti: z.string(), epoch: z.int(), exp: z.number() })

type Claims = z.output<typeof claimsSchema>

const factsOf = ({ jti, exp, epoch }: Claims): TokenFacts => ({ id: jti, expiresAt: exp * 1000, epoch })

export interface Signer {
  sign: (claims: Claims) => string
  verify: (token: string) => unknown
}

/** Gives nothing for a token that is not of its kind. */
export type TokenReader = (ctx: Ctx, token: string) => Credential | Promise<Credential> | undefined

const refusal = (reason: string): Credential => ({ check: () => refused(reason) })

function adopt({ identity }: Ctx, { check, userId, token, key }: Credential): void {
  identity.hasToken = true
  identity.check = check
  identity.userId = userId
  identity.token = token
  identity.key = key
}

const lookUp = <Value>(records: InUse<Value>, held: Held<Value>): Promise<void> =>
  records.load(held).catch((cause: unknown) => {
    throw new Fault(errors.unavailable({ cause }))
  })

/** Finds out whose a token or a key is. One that is in use needs no database. */
export class Credentials {
  /** Reads an identity provider's tokens. */
  foreign: TokenReader | undefined
  // This spares only the signature. Expiry and revocation are checked at every use.
  readonly #verified = new LRUCache<string, Claims>({ max: 10_000 })

  constructor(
    readonly sessions: Sessions,
    readonly signer: Signer,
  ) {}

  /** Makes `ctx` the token's. Gives a promise, which never rejects, only when it has to look something up. */
  identify(ctx: Ctx, token: string): Promise<void> | undefined {
    const credential = token.startsWith('duet_') ? this.#key(token) : this.#session(ctx, token)
    if (credential instanceof Promise) {
      return credential.then(
        (found) => adopt(ctx, found),
        (thrown: unknown) => adopt(ctx, { check: () => err(fromThrown(thrown)) }),
      )
    }
    adopt(ctx, credential)
    return undefined
  }

  /** Makes `ctx` a new session's. The user's record may be newer than what is held in memory. */
  assume(ctx: Ctx, user: Row, account: Held<Account>, claims: Claims): void {
    const { sessions } = this
    const token = factsOf(claims)
    const check: Credential['check'] = () =>
      isBehind(account, token.epoch) ? ok(sessions.callerOf(user)) : sessions.check(account.value, token)
    adopt(ctx, { userId: user.id, token, check })
  }

  /** Looks the user up first, if they are not in memory, or the news of them has yet to arrive. */
  ofUser(userId: string, token: TokenFacts): Credential | Promise<Credential> {
    const { sessions } = this
    const account = sessions.accounts.hold(userId)
    const credential = { userId, token, check: () => sessions.check(account.value, token) }
    return isBehind(account, token.epoch)
      ? lookUp(sessions.accounts, account).then(() => credential)
      : credential
  }

  #session(ctx: Ctx, token: string): Credential | Promise<Credential> {
    let claims = this.#verified.get(token)
    if (!claims) {
      const foreign = this.foreign?.(ctx, token)
      if (foreign) return foreign
      try {
        this.#verified.set(token, (claims = claimsSchema.parse(this.signer.verify(token))))
      } catch (thrown) {
        // The library's error may quote a part of the token.
        return refusal(
          isObject(thrown) && typeof thrown.code === 'string' ? thrown.code : 'the token is not one of ours',
        )
      }
    }
    return this.ofUser(claims.sub, factsOf(claims))
  }

  #key(text: string): Credential | Promise<Credential> {
    const { keys } = this.sessions
    const secret = readSecret('duet', text)
    if (!secret) return refusal('the key is malformed')
    const { id, hash } = secret
    const held = keys.hold(id)
    const read = (): Credential | Promise<Credential> => {
      const key = held.value
      if (key?.hash !== hash) return refusal('there is no such key')
      const asKey = ({ check, ...credential }: Credential): Credential => ({
        ...credential,
        key: { id, scopes: key.scopes },
        check: () => (held.value?.revoked === false ? check() : refused('the key was revoked')),
      })
      const credential = this.ofUser(key.userId, { id, expiresAt: key.expiresAt?.getTime() ?? Infinity })
      return credential instanceof Promise ? credential.then(asKey) : asKey(credential)
    }
    return held.isLoaded && !held.isInDoubt && held.value ? read() : lookUp(keys, held).then(read)
  }
}
