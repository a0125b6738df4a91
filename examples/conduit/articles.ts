import { randomUUID } from 'node:crypto'
import type { FastifyInstance, HTTPMethods } from 'fastify'
import type { Ctx, RecordOf, ServiceOf } from 'fastify-duet'
import { okAsync, ResultAsync } from 'neverthrow'
import { z } from 'zod'
import { Article, Author, Comment, content, Favorite, Follow, tagList, text } from './entities.js'
import { type Answer, article, comment, mine, showArticles, unlessGone, withAuthors } from './views.js'

type Stored = RecordOf<typeof Article>
type Query = Parameters<ServiceOf<typeof Article>['list']>[1]

const name = z.string().min(1).optional()
const paging = { limit: z.int().default(20), offset: z.int().default(0) }
const page = z.object({ articles: z.array(article.omit({ body: true })), articlesCount: z.int() })
const one = z.object({ article })
const edit = z.object({ article: content.extend({ tagList: tagList.unwrap() }).partial() })
const remark = z.object({ comment: z.object({ body: text(10_000) }) })

const slugOf = (title: string): string =>
  [...(title.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? []), randomUUID().slice(0, 8)].join('-')

export function addArticles(app: FastifyInstance): void {
  const [articles, comments] = [app.service(Article), app.service(Comment)]
  const [authors, favorites, follows] = [app.service(Author), app.service(Favorite), app.service(Follow)]
  const show = (ctx: Ctx, record: Stored): Answer<z.output<typeof one>> =>
    showArticles(app, ctx, [record]).map(([article]) => ({ article }))
  // The server's own `Ctx` may ask of any field, and for more than 200 ids.
  const list = (ctx: Ctx, query: Query): Answer<z.output<typeof page>> =>
    ResultAsync.combine([
      articles.list(ctx.asSystem(), query).andThen(({ items }) => showArticles(app, ctx, items)),
      articles.count(ctx.asSystem(), query),
    ]).map(([articles, articlesCount]) => ({ articles, articlesCount }))
  // By the author's id and not by a join, so that the total is one that is kept ready.
  const idsNamed = (ctx: Ctx, name?: string): Answer<string[] | undefined> =>
    name === undefined
      ? okAsync(undefined)
      : authors.listAll(ctx.asSystem(), { filter: { name } }).map((all) => all.map(({ id }) => id))
  const favouredBy = (ctx: Ctx, name?: string): Answer<string[] | undefined> =>
    name === undefined
      ? okAsync(undefined)
      : favorites
          .listAll(ctx.asSystem(), { filter: { creator: { name } } })
          .map((all) => all.map(({ articleId }) => articleId))
  const get = { method: 'GET', access: 'public', ignoreUnknown: true } as const

  app.rest({
    ...get,
    url: '/api/articles',
    query: { ...paging, tag: name, author: name, favorited: name },
    returns: page,
    handler: ({ ctx, query: { tag, author, favorited, ...slice } }) =>
      ResultAsync.combine([idsNamed(ctx, author), favouredBy(ctx, favorited)]).andThen(
        ([creatorId_in, id_in]) => list(ctx, { ...slice, filter: { tagList: tag, creatorId_in, id_in } }),
      ),
  })
  app.rest({
    ...get,
    url: '/api/articles/feed',
    access: 'user',
    query: paging,
    returns: page,
    handler: ({ ctx, query }) =>
      follows
        .listAll(ctx, { filter: mine(ctx) })
        .andThen((all) =>
          list(ctx, { ...query, filter: { creatorId_in: all.map(({ authorId }) => authorId) } }),
        ),
  })
  app.rest({
    ...get,
    url: '/api/tags',
    returns: z.object({ tags: z.array(z.string()) }),
    handler: ({ ctx }) =>
      articles.countBy(ctx, 'tagList').map((counts) => ({ tags: counts.map(({ value }) => value) })),
  })

  app.rest({
    method: 'POST',
    url: '/api/articles',
    status: 201,
    body: z.object({ article: content.extend({ tagList }) }),
    ignoreUnknown: true,
    returns: one,
    handler: ({ ctx, body: { article } }) =>
      articles.create(ctx, { ...article, slug: slugOf(article.title) }).andThen((made) => show(ctx, made)),
  })

  /** A route of one article. */
  const onArticle = <Body, Value>(
    method: HTTPMethods,
    tail: string,
    shapes: { body?: z.ZodType<Body>; returns?: z.ZodType<Value> },
    act: (ctx: Ctx, found: Stored, body: Body) => Answer<NoInfer<Value>>,
  ): void =>
    app.rest({
      ...shapes,
      ...get,
      method,
      url: `/api/articles/:slug${tail}`,
      access: method === 'GET' ? 'public' : 'user',
      params: { slug: z.string() },
      handler: ({ ctx, params, body }) =>
        articles.getBy(ctx, params).andThen((found) => act(ctx, found, body)),
    })
  onArticle('GET', '', { returns: one }, show)
  onArticle('PUT', '', { body: edit, returns: one }, (ctx, { id, title, slug }, { article }) => {
    const renamed = article.title && article.title !== title ? slugOf(article.title) : slug
    return articles.update(ctx, id, { ...article, slug: renamed }).andThen((saved) => show(ctx, saved))
  })
  onArticle('DELETE', '', {}, (ctx, { id }) => articles.delete(ctx, id))
  onArticle('POST', '/favorite', { returns: one }, (ctx, found) =>
    favorites.upsert(ctx, { ...mine(ctx), articleId: found.id }, {}).andThen(() => show(ctx, found)),
  )
  onArticle('DELETE', '/favorite', { returns: one }, (ctx, found) =>
    favorites
      .getBy(ctx, { ...mine(ctx), articleId: found.id })
      .andThen(({ id }) => favorites.delete(ctx, id))
      .orElse(unlessGone)
      .andThen(() => show(ctx, found)),
  )
  onArticle('GET', '/comments', { returns: z.object({ comments: z.array(comment) }) }, (ctx, { id }) =>
    comments
      .listAll(ctx, { filter: { articleId: id } })
      .andThen((records) => withAuthors(app, ctx, records))
      .map((records) => ({ comments: records.map((record) => ({ ...record, id: record.number })) })),
  )
  onArticle('POST', '/comments', { body: remark, returns: z.object({ comment }) }, (ctx, { id }, body) =>
    comments
      .create(ctx, { ...body.comment, articleId: id })
      .andThen((record) => withAuthors(app, ctx, [record]))
      .map(([record]) => ({ comment: { ...record, id: record.number } })),
  )
  app.rest({
    method: 'DELETE',
    url: '/api/articles/:slug/comments/:number',
    params: { slug: z.string(), number: z.int() },
    handler: ({ ctx, params: { slug, number } }) =>
      articles
        .getBy(ctx, { slug })
        .andThen(({ id }) => comments.getBy(ctx, { articleId: id, number }))
        .andThen(({ id }) => comments.delete(ctx, id)),
  })
}
