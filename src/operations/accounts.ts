// The accounts' operations, on both transports.
import type { FastifyInstance, FastifyReply } from 'fastify'
import { z } from 'zod'
import { etagOf } from '../../routes/preconditions.js'
import { presentRecord } from '../core/definition/present.js'
import type { WriteOptions } from '../core/definition/service.js'
import { idSchema } from '../core/definition/shape.js'
import { errors } from '../core/errors/errors.js'
import { CTX, DUET, type Internals } from '../core/request/keys.js'
import { ANY_KEY } from '../core/request/scopes.js'
import { keyInputSchema, keySchema, MAX_KEYS, newKeySchema } from '../services/accounts/keys/keys.js'
import { loginSchema, passwordChangeSchema, sessionSchema } from '../services/accounts/logins.js'
import { confirmationSchema } from '../services/accounts/mail/links.js'
import { resetSchema } from '../services/accounts/password-reset.js'
import { User, type UserRecord } from '../services/accounts/users.js'
import { addBuiltIn, builtIn } from './built-in.js'
import type { AnyOperation } from './operation.js'

// Checking a password costs as much as loading many records. Counting it so bounds the checks in one request.
const PASSWORD_CHECK = 500

const tags = ['Account']

/** No key is asked for a scope here, as a stranger could do the same. */
const OPEN = { method: 'POST', access: 'public', scope: ANY_KEY, tags } as const

/** What `run` gets with `whole`. */
type Whole = { input: z.ZodUnknown; ifVersion: z.ZodType<WriteOptions['ifVersion']> }

const logout = ({ accounts }: Internals): AnyOperation =>
  builtIn({
    name: 'logout',
    method: 'POST',
    url: '/api/logout',
    summary: 'End this session',
    tags,
    run: (ctx, _input, { setSession }) => accounts.logout(ctx).map(() => setSession()),
  })

function profileOperations({
  accounts,
  accountParts: { profile },
  registry,
  sessions,
}: Internals): AnyOperation[] {
  const { user } = sessions
  const onRest = (reply: FastifyReply, record: UserRecord): void =>
    void reply.header(
      'etag',
      etagOf(record.version, presentRecord(user, record, reply.request[CTX], registry)),
    )
  const common = { url: '/api/me', tags, returns: User.schema, onRest }
  return [
    builtIn({
      ...common,
      name: 'me',
      operationId: 'getMe',
      method: 'GET',
      summary: 'Get the caller',
      scope: user.model.scopes.read,
      run: (ctx) => accounts.me(ctx),
    }),
    builtIn<Whole, UserRecord>({
      ...common,
      name: 'updateMe',
      method: 'PATCH',
      summary: "Change the caller's name and added fields",
      description: "Changes the caller's name and added fields.",
      scope: user.model.scopes.write,
      whole: { shape: profile.input, owner: User.name, isVersioned: true },
      errors: [errors.forbidden, errors.conflict, errors.versionMismatch],
      run: (ctx, { input, ifVersion }) => profile.update(ctx, input, { ifVersion }),
    }),
  ]
}

const passwordOperations = ({ accounts }: Internals): AnyOperation[] => [
  builtIn({
    ...OPEN,
    name: 'login',
    url: '/api/login',
    summary: 'Log in, and get the token in the body and in the cookie',
    description: 'Sets the cookie. The fields after it run as this user.',
    input: loginSchema.shape,
    returns: sessionSchema,
    errors: [errors.loginFailed],
    records: PASSWORD_CHECK,
    logsIn: true,
    run: (ctx, input, { setSession }) => accounts.login(ctx, input).andTee(setSession),
  }),
  builtIn({
    name: 'changePassword',
    method: 'POST',
    url: '/api/me/password',
    summary: "Change the caller's password, and end their other sessions",
    description: "Ends the caller's other sessions.",
    tags,
    input: passwordChangeSchema.shape,
    errors: [errors.loginFailed, errors.versionMismatch],
    records: PASSWORD_CHECK,
    run: (ctx, input) => accounts.changePassword(ctx, input),
  }),
]

const signUp = ({ accountParts, links }: Internals): AnyOperation =>
  builtIn<Whole, z.output<typeof sessionSchema> | undefined>({
    ...OPEN,
    name: 'signUp',
    url: '/api/sign-up',
    summary: links ? 'Ask for an account, and get a link by mail' : 'Make an account, and log in',
    description: links ? 'Sends a link by mail, and gives null.' : 'Makes the account, and logs in.',
    whole: { shape: accountParts.signUp.input, owner: User.name },
    returns: sessionSchema.optional(),
    inRest: links ? { status: 202, returns: undefined } : { status: 201, returns: sessionSchema },
    errors: links ? [errors.forbidden] : [errors.forbidden, errors.conflict],
    records: PASSWORD_CHECK,
    logsIn: true,
    onRest: (reply, session) => void (session ?? reply.code(202)),
    run: (ctx, { input }, { setSession }) =>
      accountParts.signUp.start(ctx, input).andTee((session) => session && setSession(session)),
  })

const confirmSignUp = ({ accounts }: Internals): AnyOperation =>
  builtIn({
    ...OPEN,
    name: 'confirmSignUp',
    url: '/api/sign-up/confirm',
    summary: "Make the account with a link's token, and log in",
    input: confirmationSchema.shape,
    returns: sessionSchema,
    errors: [errors.conflict, errors.forbidden],
    records: PASSWORD_CHECK,
    logsIn: true,
    run: (ctx, input, { setSession }) => accounts.confirmSignUp(ctx, input).andTee(setSession),
  })

const requestReset = ({ accounts }: Internals): AnyOperation =>
  builtIn({
    ...OPEN,
    name: 'requestPasswordReset',
    url: '/api/password-reset',
    summary: 'Ask for a link by mail, to choose a new password',
    description: 'Always true. A link goes out by mail if the account exists.',
    input: resetSchema.shape,
    status: 202,
    run: (ctx, input) => accounts.requestPasswordReset(ctx, input),
  })

const confirmReset = ({ accounts }: Internals): AnyOperation =>
  builtIn({
    ...OPEN,
    name: 'confirmPasswordReset',
    url: '/api/password-reset/confirm',
    summary: "Set a new password with a link's token, and end the user's sessions",
    description: "Ends the user's sessions.",
    input: confirmationSchema.shape,
    records: PASSWORD_CHECK,
    run: (ctx, input) => accounts.confirmPasswordReset(ctx, input),
  })

function keyOperations({ accounts }: Internals): AnyOperation[] {
  const listing = { method: 'GET' as const, tags: ['Keys'], returns: z.array(keySchema) }
  const revoke = builtIn({
    name: 'revokeKey',
    operationId: 'revokeMyKey',
    method: 'DELETE',
    url: '/api/me/keys/:id',
    summary: 'Revoke a key',
    description: "An admin can revoke anyone's.",
    tags: ['Keys'],
    input: { id: idSchema() },
    returns: keySchema,
    errors: [errors.notFound],
    run: (ctx, { id }) => accounts.revokeKey(ctx, id),
  })
  return [
    builtIn({
      name: 'createKey',
      operationId: 'createMyKey',
      method: 'POST',
      url: '/api/me/keys',
      summary: 'Make an API key. No key can do this',
      description: 'No key can do this.',
      tags: ['Keys'],
      input: keyInputSchema.shape,
      returns: newKeySchema,
      status: 201,
      errors: [errors.conflict],
      run: (ctx, input, { setHeader }) =>
        accounts.createKey(ctx, input).andTee(() => setHeader('cache-control', 'no-store')),
    }),
    builtIn({
      ...listing,
      name: 'myKeys',
      operationId: 'listMyKeys',
      url: '/api/me/keys',
      summary: "List the caller's keys",
      records: MAX_KEYS,
      run: (ctx) => ctx.user.asyncAndThen(({ id }) => accounts.listKeys(ctx, id)),
    }),
    revoke,
    builtIn({
      ...listing,
      name: 'allKeys',
      operationId: 'listAllKeys',
      url: '/api/keys',
      summary: "List everyone's keys, or one user's, for admins",
      description: "Everyone's keys, or one user's.",
      access: 'admin',
      input: { userId: idSchema().min(1).optional().describe("Only this user's.") },
      records: MAX_KEYS * 10,
      run: (ctx, { userId }) => accounts.listKeys(ctx, userId),
    }),
    {
      ...revoke,
      operationId: 'revokeAnyKey',
      url: '/api/keys/:id',
      summary: "Revoke anyone's key, for admins",
      access: 'admin',
      isOnlyRest: true,
    },
  ]
}

/** The pages behind mailed links need their two routes, so those stay when the accounts are omitted. */
export function addAccountOperations(app: FastifyInstance, isOmitted: boolean): void {
  const duet = app[DUET]
  const { passwordLogin, signUp: hasSignUp } = duet.settings
  const hasLinks = passwordLogin && duet.links !== undefined
  const confirming = hasLinks ? [confirmReset(duet), ...(hasSignUp ? [confirmSignUp(duet)] : [])] : []
  const all = [
    ...(passwordLogin ? passwordOperations(duet) : []),
    logout(duet),
    ...profileOperations(duet),
    ...(hasSignUp ? [signUp(duet)] : []),
    ...(hasLinks ? [requestReset(duet)] : []),
    ...keyOperations(duet),
    ...confirming,
  ]
  addBuiltIn(app, isOmitted ? confirming.map((each) => ({ ...each, isOnlyRest: true })) : all)
}
