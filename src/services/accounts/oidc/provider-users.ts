import { isDeepStrictEqual } from 'node:util'
import { ok } from 'neverthrow'
import { z } from 'zod'
import { ruleContext, settled, type Where } from '../../../core/definition/access.js'
import { defineEntity, reference } from '../../../core/definition/define-entity.js'
import type { Row } from '../../../core/definition/entity.js'
import type { RecordOf, ServiceOf } from '../../../core/definition/service.js'
import type { Shape } from '../../../core/definition/shape.js'
import { onlyGiven, validateFields } from '../../../core/definition/validation.js'
import { errors } from '../../../core/errors/errors.js'
import { Fault, ifFound, orThrow } from '../../../core/errors/results.js'
import { newId } from '../../../core/helpers/ids.js'
import { KeyedLock } from '../../../core/helpers/keyed-lock.js'
import { isPlainObject, pickBy } from '../../../core/helpers/objects.js'
import { anonymous, Ctx } from '../../../core/request/ctx.js'
import type { Database } from '../../../db/database.js'
import type { Registry } from '../../entities/registry.js'
import { NO_PASSWORD } from '../define-user.js'
import { inOwnTable } from '../../../core/definition/own-table.js'
import { digest } from '../secrets.js'
import { findByEmail, inputOf, User, type UserRecord, type Users } from '../users.js'
import type { MapClaims, ProviderClaims } from './claims.js'
import { subjectOf, verifiedEmail } from './dialects.js'

export const ProviderLink = inOwnTable(
  '_provider_link',
  defineEntity({
    name: 'ProviderLink',
    fields: {
      issuer: z.string(),
      subject: z.string(),
      userId: reference('User', { onDelete: 'cascade' }),
      /** When the latest claims were issued that gave the user any values. */
      claimedAt: z.number(),
    },
    unique: [
      ['issuer', 'subject'],
      ['issuer', 'userId'],
    ],
  }),
)

type Tie = RecordOf<typeof ProviderLink>

// No mail can reach this domain, and nobody can own it.
const NO_ADDRESS = '@sso.invalid'

const textOf = (claim: unknown): string | undefined =>
  typeof claim === 'string' && claim.trim() !== '' ? claim.trim() : undefined

const fitName = (claim: unknown, most = 200): string | undefined =>
  textOf(claim)?.slice(0, most).toWellFormed()

/** With room for an ending. */
const nameIn = ({ name, preferred_username, sub }: ProviderClaims): string =>
  fitName(textOf(name) ?? textOf(preferred_username) ?? sub, 190) ?? 'User'

const issuedAt = ({ iat }: ProviderClaims): number => (typeof iat === 'number' ? iat : Date.now() / 1000)

/** Finds or makes the user whom a provider's claims are about. */
export class ProviderUsers {
  readonly #users: Users
  readonly #links: ServiceOf<typeof ProviderLink>
  readonly #mappable: Shape
  readonly #turns = new KeyedLock()

  constructor(
    private readonly db: Database,
    private readonly registry: Registry,
    private readonly mapClaims: MapClaims = () => true,
  ) {
    this.#users = registry.service(User)
    const user = registry.current(User)
    this.#mappable = inputOf(user, user.model.update.system, ['name', 'role'])
    this.#links = registry.service(ProviderLink)
  }

  async userOf(request: Ctx, claims: ProviderClaims): Promise<UserRecord> {
    const ctx = new Ctx(request.requestId, anonymous(request.identity.meter)).asSystem()
    const values = await this.#mapped(ctx, claims)
    const name = `provider/${digest(JSON.stringify([claims.iss, subjectOf(claims)]))}`
    return this.#turns.run(name, async () => {
      const link = await this.#find(ctx, claims)
      const user = link && orThrow(await this.#users.get(ctx, link.userId))
      const isNewer = link && issuedAt(claims) > link.claimedAt && Object.keys(values).length > 0
      if (
        user &&
        link.subject === subjectOf(claims) &&
        !isNewer &&
        !(await this.#changesFor(ctx, link, user, claims, values))
      )
        return user
      const saved = await this.db.transaction(ctx, async (inside) => {
        // Of the instances that meet a new user at once, one makes them and the others start over.
        this.db.lock(inside, name)
        return ok(await this.#save(inside, claims, values))
      })
      return orThrow(saved)
    })
  }

  async #mapped(ctx: Ctx, claims: ProviderClaims): Promise<Where> {
    const verdict = await settled(this.mapClaims(claims, ruleContext(ctx, this.registry.service)))
    if (verdict === false || typeof verdict === 'string')
      throw new Fault(
        errors.forbidden({
          reason: textOf(verdict) ?? 'This account may not use the service',
          rule: 'mapClaims',
          why: `it refused the subject ${claims.sub.slice(0, 200)}`,
        }),
      )
    if (verdict === true) return {}
    if (!isPlainObject(verdict))
      throw new TypeError('mapClaims must return true, false, a reason or the values of a user')
    // People choose their name at the provider, which may take an empty or a longer one.
    const given = typeof verdict.name === 'string' ? { ...verdict, name: fitName(verdict.name) } : verdict
    const values = await validateFields(this.#mappable, given)
    if (values.isErr())
      throw new TypeError('mapClaims gave values that a user cannot have', { cause: values.error })
    return onlyGiven(given, values.value)
  }

  /** An earlier release knew every user by `sub`. */
  async #find(ctx: Ctx, claims: ProviderClaims): Promise<Tie | undefined> {
    for (const subject of new Set([subjectOf(claims), claims.sub])) {
      const link = ifFound(await this.#links.getBy(ctx, { issuer: claims.iss, subject }))
      if (link) return link
    }
    return undefined
  }

  async #changesFor(
    ctx: Ctx,
    link: Tie,
    user: Row,
    claims: ProviderClaims,
    values: Where,
  ): Promise<Where | undefined> {
    // An older token is still valid, and must not bring back a role that a newer one took away.
    if (issuedAt(claims) < link.claimedAt) return undefined
    const changes = pickBy(values, (value, field) => !isDeepStrictEqual(value, user[field] ?? null))
    // Access tokens often lack the address that a browser's login brings.
    const email = String(user.email).endsWith(NO_ADDRESS) ? verifiedEmail(claims) : undefined
    if (email && !(await findByEmail(this.#users, ctx, email)))
      Object.assign(changes, { email, emailProven: true })
    return Object.keys(changes).length > 0 ? changes : undefined
  }

  async #save(ctx: Ctx, claims: ProviderClaims, values: Where): Promise<UserRecord> {
    const link = (await this.#find(ctx, claims)) ?? (await this.#link(ctx, claims, values))
    const user = orThrow(await this.#users.get(ctx, link.userId))
    const changes = await this.#changesFor(ctx, link, user, claims, values)
    const [subject, claimedAt] = [subjectOf(claims), Math.max(issuedAt(claims), link.claimedAt)]
    if (subject !== link.subject || claimedAt !== link.claimedAt)
      orThrow(await this.#links.update(ctx, link.id, { subject, claimedAt }))
    return changes ? orThrow(await this.#users.update(ctx, user.id, changes)) : user
  }

  async #link(ctx: Ctx, claims: ProviderClaims, values: Where): Promise<Tie> {
    const [issuer, subject] = [claims.iss, subjectOf(claims)]
    const email = verifiedEmail(claims)
    const holder = email === undefined ? undefined : await findByEmail(this.#users, ctx, email)
    // Not an account whose maker only claimed the address, nor that of an earlier holder at the provider.
    const isTheirs =
      holder &&
      holder.emailProven !== false &&
      !ifFound(await this.#links.getBy(ctx, { issuer, userId: holder.id }))
    const user = isTheirs ? holder : await this.#create(ctx, claims, holder ? undefined : email, values)
    return orThrow(
      await this.#links.create(ctx, { issuer, subject, userId: user.id, claimedAt: issuedAt(claims) }),
    )
  }

  async #create(
    ctx: Ctx,
    claims: ProviderClaims,
    email: string | undefined,
    values: Where,
  ): Promise<UserRecord> {
    const account = {
      email: email ?? newId() + NO_ADDRESS,
      emailProven: email !== undefined,
      password: NO_PASSWORD,
    }
    const given = pickBy(values, (value) => value !== null)
    return orThrow(
      await this.#users.create(ctx, { name: await this.#freeName(ctx, claims), ...given, ...account }),
    )
  }

  /** Where names are unique, a namesake gets an ending. */
  async #freeName(ctx: Ctx, claims: ProviderClaims): Promise<string> {
    const name = nameIn(claims)
    const isUnique = this.registry.current(User).model.unique.some((fields) => fields.join() === 'name')
    return isUnique && ifFound(await this.#users.getBy(ctx, { name })) ? `${name}-${newId().slice(-6)}` : name
  }
}
