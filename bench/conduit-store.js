// Conduit's entities on the generated routes and fields. Run by itself, it fills a folder: node conduit-store.js FOLDER COUNT
import { writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { buildApp, resource } from '../dist/src/index.js'
import { Article, Author, Comment, Favorite, Follow } from '../examples/dist/conduit/entities.js'

export const options = { user: Author }

export default async function generated(app) {
  for (const entity of [Article, Comment, Favorite, Follow]) await app.register(resource(entity))
}

const AUTHORS = 100

async function fill(dataDir, count) {
  const app = await buildApp({ ...options, dataDir, logLevel: 'silent' })
  await generated(app)
  await app.ready()
  const add = async (entity, ctx, values) => (await app.service(entity).create(ctx, values))._unsafeUnwrap()
  const each = (length, make) => Promise.all(Array.from({ length }, (_, n) => make(n)))

  const users = await each(AUTHORS, async (n) => {
    const ctx = app.systemCtx()
    const { id } = await add(Author, ctx, {
      email: `u${n}@example.com`,
      name: `u${n}`,
      password: 'a bench password',
    })
    return { ctx, id, token: (await app.accounts.startSession(ctx, id)).value.token }
  })
  const ids = []
  while (ids.length < count) {
    const start = ids.length
    const made = await each(Math.min(500, count - start), (offset) => {
      const n = start + offset
      const text = {
        title: `Article ${n}`,
        description: 'What it is about.',
        body: 'A sentence of the body. '.repeat(40),
      }
      return add(Article, users[n % AUTHORS].ctx, {
        ...text,
        slug: `article-${n}`,
        tagList: [`topic${n % 10}`, `tag${n % 47}`],
      })
    })
    ids.push(...made.map(({ id }) => id))
  }
  // Each user favours the ten newest articles and ninety others, and follows twenty authors.
  for (const [place, { ctx }] of users.entries()) {
    const older = (n) => (place * 131 + n * 3) % (count - 10)
    await each(100, (n) => add(Favorite, ctx, { articleId: ids[n < 10 ? count - 1 - n : older(n)] }))
    await each(20, (n) => add(Follow, ctx, { authorId: users[(place + 1 + n * 4) % AUTHORS].id }))
    if (place < 20) await add(Comment, ctx, { articleId: ids[0], body: 'A comment.' })
  }
  writeFileSync(`${dataDir}/seed.json`, JSON.stringify({ token: users[0].token }))
  await app.close()
}

if (process.argv[1] === fileURLToPath(import.meta.url)) await fill(process.argv[2], Number(process.argv[3]))
