import type { FastifyInstance, RouteOptions } from 'fastify'
import { errors } from '../../src/core/errors/errors.js'
import { DUET } from '../../src/core/request/keys.js'
import { loginSchema, passwordChangeSchema, sessionSchema } from '../../src/services/accounts/accounts.js'
import { User } from '../../src/services/accounts/users.js'
import { toRoute } from '../route.js'

export function addAccountRoutes(app: FastifyInstance): void {
  const duet = app[DUET]
  const { accounts } = duet
  const add = (route: RouteOptions): void => duet.late.add(app, 'builtIn', route)
  const tags = ['Account']
  const login = toRoute({
    method: 'POST',
    url: '/api/login',
    access: 'public',
    summary: 'Log in, and get the token in the body and in the cookie',
    operationId: 'login',
    tags,
    body: loginSchema,
    returns: sessionSchema,
    errors: [errors.loginFailed],
    handler: ({ ctx, body, reply }) =>
      accounts.login(ctx, body).andTee((session) => {
        duet.setSessionCookie(reply, session)
      }),
  })
  add({ ...login, config: { ...login.config, logsIn: true } })
  add(
    toRoute({
      method: 'POST',
      url: '/api/logout',
      summary: 'End this session',
      operationId: 'logout',
      tags,
      handler: ({ ctx, reply }) =>
        accounts.logout(ctx).andTee(() => {
          duet.setSessionCookie(reply)
        }),
    }),
  )
  add(
    toRoute({
      method: 'GET',
      url: '/api/me',
      summary: 'Get the caller',
      operationId: 'getMe',
      tags,
      returns: User.schema,
      handler: ({ ctx }) => accounts.me(ctx),
    }),
  )
  add(
    toRoute({
      method: 'POST',
      url: '/api/me/password',
      summary: "Change the caller's password, and end their other sessions",
      operationId: 'changePassword',
      tags,
      body: passwordChangeSchema,
      errors: [errors.loginFailed, errors.versionMismatch],
      handler: ({ ctx, body }) => accounts.changePassword(ctx, body),
    }),
  )
}
