import { err, ok, type ResultAsync } from 'neverthrow'
import { z } from 'zod'
import { ruleContext, settled, type Where } from '../../core/definition/access.js'
import type { Entity } from '../../core/definition/entity.js'
import { shapeOf } from '../../core/definition/read-schema.js'
import type { Service } from '../../core/definition/service.js'
import { fieldsOf, type Shape, withFields } from '../../core/definition/shape.js'
import { invalid } from '../../core/definition/validation.js'
import { uniqueValuesIn } from '../../core/definition/values.js'
import type { AppError } from '../../core/errors/define-error.js'
import { errors } from '../../core/errors/errors.js'
import { attempt, Fault, fromThrown, ifFound, orThrow } from '../../core/errors/results.js'
import { copyOf, isObject, kindOfValue, mapValues, pickBy } from '../../core/helpers/objects.js'
import type { Ctx } from '../../core/request/ctx.js'
import type { Registry } from '../entities/registry.js'
import { askingCreateRule, forbiddenMove, turningField } from '../writes/moves.js'
import { check } from '../writes/write.js'
import { addedFieldsOf, passwordSchema, signUpRuleOf } from './define-user.js'
import type { Logins, Session } from './logins.js'
import { type Confirmation, deadLink, type Links, LINKS } from './mail/links.js'
import type { Mail, Post } from './mail/mailer.js'
import type { Sessions } from './sessions.js'
import { StrangerLimits } from './stranger-limits.js'
import { findByEmail, inputOf, User, type UserRecord } from './users.js'

const pendingSchema = z.record(z.string(), z.unknown())

// The name stays out of these: a stranger has typed it, and the mail may go to someone else.
const NOT_YOU = 'If that was not you, you need do nothing.'

function adviceFor(holder?: UserRecord): string {
  if (holder?.disabled) return 'It is disabled, and an admin can enable it.'
  return holder?.password ? 'Log in, or ask for a password reset.' : 'Log in with single sign-on.'
}

/** Strangers making their own accounts. With mail, no account exists until its link is used. */
export class SignUp {
  /** With mail the password is not needed, and is not kept. */
  readonly input: Shape
  readonly #users: Service
  /** A user, as a stranger may make one. */
  readonly #entity: Entity
  readonly #limits = new StrangerLimits()
  readonly #post: Post | undefined

  constructor(
    private readonly user: Entity,
    private readonly registry: Registry,
    private readonly sessions: Sessions,
    private readonly logins: Logins,
    private readonly isOn: boolean,
    private readonly links?: Links,
  ) {
    const input = inputOf(user, user.model.create.client, ['email', 'name', 'password'])
    const password = shapeOf(
      passwordSchema.optional().describe('Not kept. The page behind the link asks for it.'),
      'password',
      'input',
    )
    this.input = links ? withFields(input, { ...fieldsOf(input), password }) : input
    this.#users = registry.named(user.name).service
    this.#post = links?.mailer.define('signUp', (ctx, values) =>
      this.#write(ctx, links, pendingSchema.parse(values)),
    )
    const { model } = user
    const create = { client: this.input, system: this.input }
    const writable = { ...model.writable, email: undefined, password: undefined }
    this.#entity = {
      ...user,
      model: { ...model, create, writable, access: { ...model.access, create: 'public' } },
    }
  }

  /** Gives no session when a link is on its way, or the account starts disabled. */
  start(ctx: Ctx, input: unknown): ResultAsync<Session | undefined, AppError> {
    return attempt(async () => {
      this.#requireOn()
      this.#limits.countTry(ctx)
      const stranger = ctx.asStranger()
      const values = await this.#check(stranger, input)
      await this.#refuseMove(ctx.asStranger(), values)
      const pending = pickBy(values, (_, field) => field !== 'password')
      await this.#askProgram(stranger, pending)
      if (!this.#post) {
        const user = await this.#create(stranger.asSystem(), values, false)
        return ok(user.disabled ? undefined : await this.logins.open(ctx, user))
      }
      this.#limits.countMail(String(values.email))
      await this.#post(ctx, pending)
      return ok(undefined)
    })
  }

  confirm(ctx: Ctx, { token, password }: Confirmation): ResultAsync<Session, AppError> {
    return attempt(async () => {
      this.#requireOn()
      const user = await this.#mailed().use(ctx, 'signUp', token, async (inside, facts) =>
        this.#create(inside, { ...(await this.#pendingIn(inside, facts)), password }, true),
      )
      const reason = 'Your account has been made. You can log in once an admin has enabled it'
      return user.disabled
        ? err(errors.forbidden({ reason, account: user.id }))
        : ok(await this.logins.open(ctx, user))
    })
  }

  /** Throws if the link is dead. */
  async check(ctx: Ctx, token: string): Promise<void> {
    await this.#pendingIn(ctx.asSystem(), (await this.#mailed().read(ctx, 'signUp', token)).facts)
  }

  #mailed(): Links {
    if (!this.links) throw deadLink('mail is turned off')
    return this.links
  }

  async #pendingIn(ctx: Ctx, facts: unknown): Promise<Where> {
    const values = pendingSchema.parse(facts)
    if (await this.#isTaken(ctx, values, ['email']))
      throw deadLink('the address has got an account meanwhile')
    return values
  }

  async #askProgram(ctx: Ctx, values: Where): Promise<void> {
    const rule = signUpRuleOf(this.user)
    const verdict = !rule || (await settled(rule(copyOf(values), ruleContext(ctx, this.registry.service))))
    if (verdict === true) return
    const reason = typeof verdict === 'string' && verdict !== '' ? verdict : 'You may not sign up'
    const why = `the rule gave ${verdict === false || verdict === reason ? JSON.stringify(verdict) : kindOfValue(verdict)}`
    throw new Fault(errors.forbidden({ reason, rule: 'User.signUp', email: String(values.email), why }))
  }

  #requireOn(): void {
    if (!this.isOn) throw new Fault(errors.forbidden({ reason: 'Sign-up is turned off' }))
  }

  async #check(stranger: Ctx, input: unknown): Promise<Where> {
    try {
      return (await check(this.registry, { ctx: stranger, entity: this.#entity, kind: 'created', input }))
        .input
    } catch (thrown) {
      if (fromThrown(thrown).code !== errors.unauthenticated.code || !isObject(input)) throw thrown
      const given = Object.keys(this.user.model.references).filter((field) => input[field])
      const message = 'A sign-up can refer only to records that anyone may read'
      throw new Fault(invalid(given.map((field) => ({ path: [field], code: 'unknown_reference', message }))))
    }
  }

  /** A stranger gets no place that they could not move to after signing up with the defaults. */
  async #refuseMove(ctx: Ctx, values: Where): Promise<void> {
    const { user } = this
    const added = addedFieldsOf(user)
    const defaults = mapValues(user.model.fields, ({ makeDefault }) => makeDefault?.() ?? null)
    const chosen = { ...defaults, ...values }
    const start = { ...chosen, ...pickBy(defaults, (_, field) => added.includes(field)) }
    ctx.identity.check = () => ok(this.sessions.callerOf({ ...start, id: '' }))
    const field = await turningField(user, askingCreateRule(ctx, user, this.registry.service), start, chosen)
    if (field !== undefined) throw forbiddenMove(user, field)
  }

  async #create(ctx: Ctx, values: Where, emailProven: boolean): Promise<UserRecord> {
    return User.schema.parse(orThrow(await this.#users.create(ctx, { ...values, emailProven })))
  }

  #holderOf(ctx: Ctx, { email }: Where): Promise<UserRecord | undefined> {
    return findByEmail(this.registry.service(User), ctx, String(email))
  }

  async #isTaken(ctx: Ctx, values: Where, fields: readonly string[]): Promise<boolean> {
    if (fields.join() === 'email') return (await this.#holderOf(ctx, values)) !== undefined
    const unique = uniqueValuesIn(values, fields)
    return unique !== undefined && ifFound(await this.#users.getBy(ctx, unique)) !== undefined
  }

  async #write(ctx: Ctx, links: Links, values: Where): Promise<Mail> {
    const to = String(values.email)
    const asked = `Someone asked for an account at ${links.publicUrl} with this address.`
    for (const fields of this.user.model.unique) {
      if (!(await this.#isTaken(ctx, values, fields))) continue
      const [subject, advice] =
        fields.join() === 'email'
          ? [
              'You have an account already',
              `You have one already. ${adviceFor(await this.#holderOf(ctx, values))}`,
            ]
          : [
              'Your sign-up needs a change',
              `That ${fields.join(' and ')} is taken. Sign up again with another.`,
            ]
      return { to, subject, text: `${asked} ${advice}\n\n${NOT_YOU}\n` }
    }
    const link = await links.make(ctx, 'signUp', values)
    return {
      to,
      subject: 'Finish signing up',
      text: `${asked} Open this link within ${LINKS.signUp.hours} hours, and choose a password:\n\n${link}\n\n${NOT_YOU}\n`,
    }
  }
}
