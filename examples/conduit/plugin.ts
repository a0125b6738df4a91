// The RealWorld API, from the specification at github.com/gothinkster/realworld.
import type { FastifyInstance } from 'fastify'
import { type AppOptions, resource } from 'fastify-duet'
import { z } from 'zod'
import { addArticles } from './articles.js'
import { Article, Author, Comment, Favorite, Follow } from './entities.js'
import { addUsers } from './users.js'

export const options: AppOptions = {
  about: { name: 'Conduit', version: '1.0.0', license: 'MIT' },
  user: Author,
  omit: ['accounts', 'users'],
  readToken: ({ headers }) => /^Token (\S+)$/.exec(headers.authorization ?? '')?.[1],
}

export default async function conduit(app: FastifyInstance): Promise<void> {
  app.formatErrors({
    schema: z.object({ errors: z.record(z.string(), z.array(z.string())) }),
    status: ({ status }) => (status === 400 || status === 409 ? 422 : status),
    body({ message, issues }) {
      if (issues.length === 0) return { errors: { body: [message] } }
      // A path starts with the envelope, as in user.email.
      return {
        errors: Object.fromEntries(
          issues.map((issue) => [issue.path.at(1) ?? issue.path.at(0) ?? 'body', [issue.message]]),
        ),
      }
    },
  })
  for (const entity of [Article, Comment, Favorite, Follow])
    await app.register(resource(entity, { rest: false, graphql: false }))
  addUsers(app)
  addArticles(app)
}
