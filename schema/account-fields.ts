import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import { VERSION } from '../src/core/helpers/package.js'
import { loginSchema, passwordChangeSchema, sessionSchema } from '../src/services/accounts/accounts.js'
import { User } from '../src/services/accounts/users.js'

// Checking a password costs as much as loading many records. Counting it so bounds the checks in one request.
const PASSWORD_CHECK = 500

export function addAccountFields({ gql, accounts }: FastifyInstance): void {
  gql.builder.queryField('version', (t) =>
    t.string({
      description: "Duet's version.",
      extensions: { duet: { access: 'public', cache: { maxAge: 60, scope: 'public' } } },
      resolve: () => VERSION,
    }),
  )
  gql.query('me', { returns: User.schema, resolve: (_root, _args, { ctx }) => accounts.me(ctx) })
  gql.mutation('login', {
    description: 'Sets the cookie. The fields after it run as this user.',
    access: 'public',
    args: loginSchema.shape,
    returns: sessionSchema,
    records: PASSWORD_CHECK,
    resolve: (_root, args, { ctx, response }) =>
      accounts.login(ctx, args).andTee((session) => response?.setSessionCookie(session)),
  })
  gql.mutation('logout', {
    returns: z.boolean(),
    resolve: (_root, _args, { ctx, response }) =>
      accounts
        .logout(ctx)
        .andTee(() => response?.setSessionCookie())
        .map(() => true),
  })
  gql.mutation('changePassword', {
    description: "Ends the caller's other sessions.",
    args: passwordChangeSchema.shape,
    returns: z.boolean(),
    records: PASSWORD_CHECK,
    resolve: (_root, args, { ctx }) => accounts.changePassword(ctx, args).map(() => true),
  })
}
