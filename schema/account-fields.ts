import type { FastifyInstance } from 'fastify'
import { ok } from 'neverthrow'
import { z } from 'zod'
import { VERSION } from '../src/core/helpers/package.js'
import { DUET } from '../src/core/request/keys.js'
import { loginSchema, passwordChangeSchema, sessionSchema } from '../src/services/accounts/accounts.js'
import { User } from '../src/services/accounts/users.js'

// Checking a password costs as much as loading many records. Counting it so bounds the checks in one request.
const PASSWORD_CHECK = 500

export function addAccountFields({ [DUET]: duet }: FastifyInstance): void {
  const { schema, accounts } = duet
  schema.builtIn('Query', 'version', {
    description: "Duet's version.",
    access: 'public',
    cache: { maxAge: 60, scope: 'public' },
    returns: z.string(),
    nullable: false,
    resolve: () => ok(VERSION),
  })
  schema.builtIn('Query', 'me', {
    returns: User.schema,
    resolve: (_root, _args, { ctx }) => accounts.me(ctx),
  })
  schema.builtIn('Mutation', 'login', {
    description: 'Sets the cookie. The fields after it run as this user.',
    access: 'public',
    args: loginSchema.shape,
    returns: sessionSchema,
    records: PASSWORD_CHECK,
    resolve: (_root, args, { ctx, response }) =>
      accounts.login(ctx, args).andTee((session) => response && duet.setSessionCookie(response, session)),
  })
  schema.builtIn('Mutation', 'logout', {
    returns: z.boolean(),
    resolve: (_root, _args, { ctx, response }) =>
      accounts
        .logout(ctx)
        .andTee(() => response && duet.setSessionCookie(response))
        .map(() => true),
  })
  schema.builtIn('Mutation', 'changePassword', {
    description: "Ends the caller's other sessions.",
    args: passwordChangeSchema.shape,
    returns: z.boolean(),
    records: PASSWORD_CHECK,
    resolve: (_root, args, { ctx }) => accounts.changePassword(ctx, args).map(() => true),
  })
}
