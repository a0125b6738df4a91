import { defineEntity, errors, resource } from 'fastify-duet'
import { err, ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { beforeAndAfterCompiling, start } from '../support/app.js'

const cache = (maxAge, scope = 'public') => ({ maxAge, scope })
const fields = { text: z.string() }
const Post = defineEntity({
  name: 'Post',
  fields,
  access: { read: 'public', create: 'user' },
  cache: cache(20),
})
const Memo = defineEntity({ name: 'Memo', fields, access: { read: 'user' }, cache: cache(20) })

async function hinted({ gql }) {
  const field = (name, hint, resolve = () => ok(1)) =>
    gql.query(name, { access: 'public', cache: hint, returns: z.int(), resolve })
  field('personal', cache(90, 'private'))
  field('readsUser', cache(90), (_root, _args, { ctx }) => ok(Number(ctx.user.isOk())))
  field('readsRequest', cache(90), (_root, _args, { request }) => ok(request.url.length))
  field('fails', cache(90), () => err(errors.forbidden()))
  field('unhinted')
  gql.field(gql.typeOf(Post), 'views', { cache: cache(5), returns: z.int(), resolve: () => ok(1) })
}

const { member } = await start(t, { plugins: [resource(Post), resource(Memo), hinted] })
await member.rest('POST', '/api/posts', { text: 'a' })

const cases = {
  '{ version }': 'public, max-age=60',
  '{ version posts { list { text } } }': 'public, max-age=20',
  '{ posts { page { edges { node { text } } } } }': 'public, max-age=20',
  '{ posts { list { views } } }': 'public, max-age=5',
  '{ posts { list { text views @skip(if: true) } } }': 'public, max-age=20',
  '{ version personal }': 'private, max-age=60',
  '{ readsUser }': 'private, max-age=90',
  '{ readsRequest }': 'private, max-age=90',
  '{ memos { list { text } } }': 'private, max-age=20',
  '{ version fails }': undefined,
  '{ version unhinted }': undefined,
  '{ version me { id } }': undefined,
  '{ posts { list { creator { name } } } }': undefined,
  'mutation { posts { createPost(input: { text: "a" }) { text } } }': undefined,
}

t.test('a response takes the strictest hint that it met', async (t) => {
  for (const [query, expected] of Object.entries(cases)) {
    await beforeAndAfterCompiling(async () =>
      t.equal((await member.graphql(query)).headers['cache-control'], expected, query),
    )
  }

  const batch = await member.rest('POST', '/graphql', [{ query: '{ personal }' }, { query: '{ version }' }])
  t.match(
    batch.headers,
    { 'cache-control': 'private, max-age=60', vary: /Authorization, Cookie/ },
    'a batch takes the strictest too',
  )
})
