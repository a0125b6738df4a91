// Records in the specification's shapes. Each relation is read once for a whole page.
import type { FastifyInstance } from 'fastify'
import type { AppError, Ctx, RecordOf } from 'fastify-duet'
import { err, ok, type Result, ResultAsync } from 'neverthrow'
import { z } from 'zod'
import { type Article, Author, content, Favorite, Follow, tagList } from './entities.js'

export const about = { bio: z.string().nullable(), image: z.string().nullable() }
export const profile = z.object({ username: z.string(), following: z.boolean(), ...about })
const written = { createdAt: z.iso.datetime(), updatedAt: z.iso.datetime(), author: profile.optional() }
const liked = { favorited: z.boolean(), favoritesCount: z.int() }
export const article = content.extend({ slug: z.string(), tagList, ...written, ...liked })
export const comment = z.object({ id: z.int(), body: z.string(), ...written })

export type Answer<T> = ResultAsync<T, AppError>

/** The caller, as part of a filter or a unique key. A stranger has no records. */
export const mine = ({ user }: Ctx): { creatorId: string } => ({
  creatorId: user.isOk() ? user.value.id : '',
})

/** To take back what is not there is no error. */
export const unlessGone = (error: AppError): Result<null, AppError> =>
  error.code === 'NOT_FOUND' ? ok(null) : err(error)

export function withAuthors<T extends { creatorId: string | null }>(
  app: FastifyInstance,
  ctx: Ctx,
  records: T[],
): Answer<(T & { author?: z.output<typeof profile> })[]> {
  const ids = [...new Set(records.flatMap(({ creatorId }) => creatorId ?? []))]
  return ResultAsync.combine([
    app.service(Author).listAll(ctx.asSystem(), { filter: { id_in: ids } }),
    app.service(Follow).listAll(ctx.asSystem(), { filter: { ...mine(ctx), authorId_in: ids } }),
  ]).map(([authors, follows]) => {
    const following = (id: string): boolean => follows.some(({ authorId }) => authorId === id)
    const byId = new Map(
      authors.map((user) => [user.id, { ...user, username: user.name, following: following(user.id) }]),
    )
    return records.map((record) => ({ ...record, author: byId.get(record.creatorId ?? '') }))
  })
}

export function showArticles(
  app: FastifyInstance,
  ctx: Ctx,
  records: RecordOf<typeof Article>[],
): Answer<z.output<typeof article>[]> {
  const filter = { articleId_in: records.map(({ id }) => id) }
  return ResultAsync.combine([
    withAuthors(app, ctx, records),
    app.service(Favorite).listAll(ctx, { filter: { ...filter, ...mine(ctx) } }),
    app.service(Favorite).countBy(ctx, 'articleId', { filter }),
  ]).map(([articles, favorites, counts]) =>
    articles.map((each) => ({
      ...each,
      favorited: favorites.some(({ articleId }) => articleId === each.id),
      favoritesCount: counts.find(({ value }) => value === each.id)?.count ?? 0,
    })),
  )
}
