import type { FastifyInstance } from 'fastify'
import type { Ctx, RecordOf } from 'fastify-duet'
import { okAsync } from 'neverthrow'
import { z } from 'zod'
import { Author, Follow, text } from './entities.js'
import { about, type Answer, mine, profile, unlessGone, withAuthors } from './views.js'

const login = z.object({ email: z.string(), password: z.string() })
const signUp = login.extend({ username: text(100) })
const changes = signUp.extend(about).partial()
const account = z.object({ user: signUp.omit({ password: true }).extend({ token: z.string(), ...about }) })

export function addUsers(app: FastifyInstance): void {
  const [authors, follows] = [app.service(Author), app.service(Follow)]
  const show = (
    ctx: Ctx,
    { user, token }: { user: { id: string }; token: string },
  ): Answer<z.output<typeof account>> =>
    authors
      .get(ctx.asSystem(), user.id)
      .map((author) => ({ user: { ...author, username: author.name, token } }))
  const logIn = (ctx: Ctx, { id }: RecordOf<typeof Author>): Answer<z.output<typeof account>> =>
    app.accounts.startSession(ctx, id).andThen((session) => show(ctx, session))
  const own = { url: '/api/user', returns: account, ignoreUnknown: true }
  const open = { ...own, method: 'POST', access: 'public' } as const

  app.rest({
    ...open,
    url: '/api/users/login',
    body: z.object({ user: login }),
    handler: ({ ctx, body }) => app.accounts.login(ctx, body.user).andThen((session) => show(ctx, session)),
  })
  app.rest({
    ...open,
    url: '/api/users',
    status: 201,
    body: z.object({ user: signUp }),
    handler({ ctx, body }) {
      const { username: name, ...rest } = body.user
      return authors.create(ctx.asSystem(), { ...rest, name }).andThen((user) => logIn(ctx, user))
    },
  })
  app.rest({
    ...own,
    method: 'GET',
    handler: ({ ctx, request }) =>
      ctx.user.asyncAndThen((user) =>
        show(ctx, { user, token: request.headers.authorization?.split(' ')[1] ?? '' }),
      ),
  })
  app.rest({
    ...own,
    method: 'PUT',
    body: z.object({ user: changes }),
    handler({ ctx, body }) {
      // A settings form sends an empty password to keep the old one.
      const { username: name, password, ...rest } = body.user
      const values = { ...rest, name, password: password === '' ? undefined : password }
      return ctx.user
        .asyncAndThen(({ id }) => authors.update(ctx.asSystem(), id, values))
        .andThen((user) => logIn(ctx, user))
    },
  })

  const onProfile = (
    method: 'GET' | 'POST' | 'DELETE',
    tail: string,
    act: (ctx: Ctx, authorId: string) => Answer<unknown>,
  ): void =>
    app.rest({
      method,
      url: `/api/profiles/:name${tail}`,
      access: method === 'GET' ? 'public' : 'user',
      params: { name: z.string() },
      returns: z.object({ profile: profile.optional() }),
      handler: ({ ctx, params }) =>
        authors
          .getBy(ctx, params)
          .andThrough(({ id }) => act(ctx, id))
          .andThen(({ id }) => withAuthors(app, ctx, [{ creatorId: id }]))
          .map(([{ author }]) => ({ profile: author })),
    })
  onProfile('GET', '', () => okAsync())
  onProfile('POST', '/follow', (ctx, authorId) => follows.upsert(ctx, { ...mine(ctx), authorId }, {}))
  onProfile('DELETE', '/follow', (ctx, authorId) =>
    follows
      .getBy(ctx, { ...mine(ctx), authorId })
      .andThen(({ id }) => follows.delete(ctx, id))
      .orElse(unlessGone),
  )
}
