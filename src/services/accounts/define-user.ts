import { randomBytes } from 'node:crypto'
import { z } from 'zod'
import type { RuleContext, RuleOn, Verdict, Where } from '../../core/definition/access.js'
import { type AnyDefinition, changesFrom, defineEntity } from '../../core/definition/define-entity.js'
import { checkDefinition } from '../../core/definition/entity-checks.js'
import type {
  Entity,
  EntityDefinition,
  Fields,
  NoFields,
  References,
  Row,
  Stored,
} from '../../core/definition/entity.js'
import { shapeOf } from '../../core/definition/read-schema.js'
import { mayBeAbsent } from '../../core/definition/shape.js'
import { validate } from '../../core/definition/validation.js'
import { shapeOfField } from '../../core/definition/values.js'
import { orThrow } from '../../core/errors/results.js'
import { StartError } from '../../core/errors/start-error.js'
import { isObject, pickBy } from '../../core/helpers/objects.js'
import { aFunction, checkOptions } from '../../core/helpers/options.js'
import type { AsCaller, CurrentUser } from '../../core/request/ctx.js'
import { emailSchema } from './email.js'
import { hashPassword, isGenerated } from './passwords.js'

export const passwordSchema = z.string().min(8).max(256)

/** Given as a password, it leaves the account without one. No client can know it. */
export const NO_PASSWORD = randomBytes(32).toString('hex')

const BUILT_IN = {
  email: emailSchema,
  name: z.string().trim().min(1).max(200),
  role: z.enum(['ADMIN', 'MEMBER']).default('MEMBER'),
  disabled: z.boolean().default(false),
  password: passwordSchema,
  // A token holds the epoch at which it was issued. Raising it ends every session but the kept one.
  sessionEpoch: z.int().default(0),
  keptSession: z.string().nullable().default(null),
  // False while the email is a stranger's own word, and null where it is an admin's or the server's.
  emailProven: z.boolean().optional(),
}

type UserFields<Added extends Fields, Role extends string> = Omit<typeof BUILT_IN, 'role'> & {
  role: z.ZodDefault<z.ZodEnum<{ [Name in Role | 'ADMIN' | 'MEMBER']: Name }>>
} & Added

export type UserDefinition<
  Added extends Fields,
  Role extends string,
  Filter extends string,
  Computed,
  Sort extends string,
> = Omit<
  EntityDefinition<
    UserFields<Added, Role>,
    Filter,
    Computed,
    Sort,
    AsCaller<Stored<UserFields<Added, Role>>>
  >,
  'name' | 'renamedFrom' | 'fields' | 'history'
> & {
  /** Beside ADMIN and MEMBER. Each has a member's rights until a rule names it. */
  roles?: readonly Role[]
  fields?: Added
  /** What a new password must meet, besides 8 to 256 characters. */
  password?: z.ZodType<unknown, string>
  /** Is asked about each valid sign-up. A text refuses it, and is shown as the reason. */
  signUp?: SignUpRule<{ email: string; name: string } & z.output<z.ZodObject<Added>>>
}

export type SignUpRule<Values = Where> = (values: Values, context: RuleContext) => Verdict<boolean | string>

type AnyUserDefinition = Partial<AnyDefinition> & {
  roles?: readonly string[]
  password?: z.ZodType
  signUp?: SignUpRule
}

const additions = z.looseObject(
  {
    roles: z
      .array(
        z.string().regex(/^[A-Za-z][\w-]*$/, 'write a role in letters, digits, _ and -'),
        'must be a list of names',
      )
      .optional(),
    password: z.instanceof(z.core.$ZodType, { error: 'must be a zod schema' }).optional(),
    signUp: aFunction.optional(),
    name: z.undefined('it is always User').optional(),
    renamedFrom: z.undefined('it is always User').optional(),
    history: z.undefined('users cannot have one').optional(),
    access: z
      .looseObject({
        create: z
          .unknown()
          .refine((rule) => rule !== 'public', 'strangers join by SIGN_UP')
          .optional(),
        delete: z.undefined('users are disabled, not deleted').optional(),
      })
      .optional(),
  },
  'must be an object',
)

const userEntities = new WeakMap<object, { signUp?: SignUpRule }>()

export const signUpRuleOf = (user: Entity): SignUpRule | undefined => userEntities.get(user)?.signUp

export const isUserEntity = (value: unknown): boolean => isObject(value) && userEntities.has(value)

export const addedFieldsOf = (user: Entity): string[] =>
  Object.keys(user.model.fields).filter((field) => !Object.hasOwn(BUILT_IN, field))

const isAdmin = ({ role }: CurrentUser): boolean => role === 'ADMIN'

const isSelfOrAdmin = (caller: CurrentUser, { id }: Row): boolean => caller.id === id || isAdmin(caller)

const isNewOrByAdmin = (caller: CurrentUser, { version }: Row): boolean => version === 0 || isAdmin(caller)

/** A rule that is given as undefined must not take a built-in one away. */
const withoutGaps = <Rule>(rules: Record<string, Rule> = {}): Record<string, Rule> =>
  pickBy(rules, (rule) => rule !== undefined)

async function withCredentials(changes: Where, current?: Row): Promise<Where> {
  const saved = { ...changes }
  const { password } = changes
  if (typeof password === 'string')
    saved.password = password === NO_PASSWORD ? '' : await hashPassword(password)
  if (current && (password !== undefined || changes.disabled)) {
    saved.sessionEpoch = Number(current.sessionEpoch) + 1
    saved.keptSession = changes.keptSession ?? null
  }
  return saved
}

function checkAddedFields(user: Entity): void {
  for (const field of addedFieldsOf(user)) {
    if (!mayBeAbsent(shapeOfField(user, field)))
      throw new StartError(
        `User.${field}: the first admin starts without it, so make it optional or give it a default.`,
      )
    if (user.model.references[field]?.onDelete === 'cascade')
      throw new StartError(`User.${field}: users are never deleted, so onDelete cannot be cascade.`)
  }
}

/** Without an index, which would give emails away through its ranges, and would have every instance stopped. */
function addAdminsLists(user: Entity, { visible = {} }: AnyUserDefinition): void {
  const { model } = user
  const isShown = (field: string): boolean => !visible[field] && model.view.some(({ name }) => name === field)
  const further = (option: string, own: readonly string[], ...fields: string[]): string[] => [
    ...new Set([...own, ...(model.filters.includes(option) ? [] : fields.filter(isShown))]),
  ]
  const sorts = further('sort', model.sorts, 'name', 'email', 'createdAt')
  const search = further('search', model.search, 'name', 'email')
  model.forAdmins = { ...user, model: { ...model, sorts, search, isUnindexed: true } }
}

/** The built-in User with roles, fields and rules of one's own. Give it to `buildApp` as `user`. */
export function defineUser<
  Added extends Fields = NoFields,
  const Role extends string = never,
  Filter extends (keyof Added & string) | 'name' | 'role' | 'disabled' = never,
  Computed = Record<string, unknown>,
  Sort extends (keyof Added & string) | 'name' | 'role' | 'createdAt' | 'updatedAt' = never,
>(
  definition: UserDefinition<Added, Role, Filter, Computed, Sort>,
): Entity<
  Stored<UserFields<Added, Role>>,
  z.input<z.ZodObject<UserFields<Added, Role>>>,
  Filter | 'role' | 'disabled' | References<Added>,
  Sort
>
export function defineUser(definition: object): Entity {
  checkOptions('defineUser', additions, definition)
  const { roles = [], password: policy, signUp, ...given }: AnyUserDefinition = definition
  const policyShape = policy && shapeOf(z.object({ password: policy }), 'User', 'input')
  const role = z.enum([...new Set(['ADMIN', 'MEMBER', ...roles])]).default('MEMBER')
  const own = { ...given, name: 'User', fields: { ...BUILT_IN, role, ...given.fields } }
  // As given, since the merging below takes each option's form on trust.
  checkDefinition(own)
  const taken = Object.keys(given.fields ?? {}).find((field) => Object.hasOwn(BUILT_IN, field))
  if (taken !== undefined) throw new StartError(`User.${taken}: every user has this field already.`)

  const { read = 'user', readPublic, create = 'admin', update = 'admin' } = given.access ?? {}
  const user = defineEntity<Fields, string, Record<string, unknown>, string>({
    ...own,
    description:
      given.description ??
      "An account. Its email is null unless it is the caller's own or the caller is an admin.",
    filters: ['role', 'disabled', ...(given.filters ?? [])],
    unique: ['email', ...(given.unique ?? [])],
    writeOnly: ['password', ...(given.writeOnly ?? [])],
    hidden: ['sessionEpoch', 'keptSession', 'emailProven', 'creatorId', ...(given.hidden ?? [])],
    visible: { email: isSelfOrAdmin, ...withoutGaps(given.visible) },
    // So that a rule which lets someone edit a user does not also hand them the account.
    writable: {
      ...pickBy<RuleOn<Row>>(
        { role: isAdmin, disabled: isAdmin, email: isNewOrByAdmin, password: isNewOrByAdmin },
        (_, field) => ![...(given.hidden ?? []), ...(given.readOnly ?? [])].includes(field),
      ),
      ...withoutGaps(given.writable),
    },
    // A user's owner is that user.
    access: {
      read: read === 'owner' ? (caller) => isAdmin(caller) || { id: caller.id } : read,
      readPublic,
      create,
      update: update === 'owner' ? isSelfOrAdmin : update,
    },
    async beforeSave(changes, current) {
      const { password } = changes
      if (policyShape && typeof password === 'string' && password !== NO_PASSWORD && !isGenerated(password))
        orThrow(await validate(policyShape, { password }))
      const final = given.beforeSave ? changesFrom('User', await given.beforeSave(changes, current)) : changes
      return withCredentials(password === undefined ? final : { ...final, password }, current)
    },
  })
  checkAddedFields(user)
  addAdminsLists(user, given)
  userEntities.set(user, { signUp })
  return user
}
