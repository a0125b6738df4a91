import { readdirSync, readFileSync } from 'node:fs'
import t from 'tap'
import { times } from '../support/app.js'
import { inProject, serve } from '../support/process.js'

const service = await serve(t, {
  args: [inProject('examples/dist/conduit/main.js')],
  env: { CORS_ORIGINS: 'https://front.example' },
})
const clientOf = (token) => (method, path, body) =>
  service.as()(method, `/api${path}`, body, token && { authorization: `Token ${token}` })
const stranger = clientOf()
const accountOf = (username) => ({ username, email: `${username}@example.com`, password: 'long enough' })
const join = async (username) =>
  clientOf((await stranger('POST', '/users', { user: accountOf(username) })).body.user.token)
const [ann, bob] = [await join('ann'), await join('bob')]
const write = async (client, title, tagList) =>
  (await client('POST', '/articles', { article: { title, description: 'd', body: 'b', tagList } })).body
    .article
const titles = async (client, path) => {
  const { articles, articlesCount } = (await client('GET', path)).body
  return [articles.map(({ title }) => title).join(' '), articlesCount]
}

t.test('users', async (t) => {
  const made = await stranger('POST', '/users', { user: { ...accountOf('cat'), role: 'ADMIN' } })
  const { token } = made.body.user
  const user = { email: 'cat@example.com', username: 'cat', token, bio: null, image: null }
  t.strictSame([made.status, made.body], [201, { user }])
  t.equal((await service.as(token)('GET', '/metrics')).status, 403)
  const cat = clientOf(token)
  t.strictSame((await cat('GET', '/user')).body, { user })
  t.match((await cat('PUT', '/user', { user: { ...user, bio: 'Hello', password: '' } })).body.user, {
    bio: 'Hello',
  })
  const changed = await cat('PUT', '/user', { user: { username: 'kit', password: 'another one' } })
  t.match((await clientOf(changed.body.user.token)('GET', '/user')).body.user, {
    username: 'kit',
    bio: 'Hello',
  })
  t.match(await cat('GET', '/user'), { status: 401, body: { errors: { body: ['Log in first'] } } })
  const logIn = (password) => stranger('POST', '/users/login', { user: { email: user.email, password } })
  t.strictSame([(await logIn('another one')).status, (await logIn('long enough')).status], [200, 401])
  t.match(await stranger('POST', '/users', { user: { ...accountOf('dan'), username: '' } }), {
    status: 422,
    body: { errors: { username: ["can't be blank"] } },
  })
  for (const taken of [{ username: 'ann' }, { email: 'ann@example.com' }])
    t.equal((await stranger('POST', '/users', { user: { ...accountOf('dan'), ...taken } })).status, 422)
})

t.test('profiles', async (t) => {
  const profile = { username: 'ann', bio: null, image: null, following: false }
  t.strictSame((await stranger('GET', '/profiles/ann')).body, { profile })
  for (const method of ['POST', 'POST', 'DELETE', 'DELETE', 'POST'])
    t.strictSame((await bob(method, '/profiles/ann/follow')).body, {
      profile: { ...profile, following: method === 'POST' },
    })
  t.strictSame(
    [
      (await stranger('GET', '/profiles/nobody')).status,
      (await stranger('POST', '/profiles/ann/follow')).status,
    ],
    [404, 401],
  )
})

t.test('articles, favourites and comments', async (t) => {
  const article = await write(ann, 'Über alles!', ['b', 'a'])
  t.match(article, {
    slug: /^über-alles-\w+$/,
    body: 'b',
    tagList: ['a', 'b'],
    favorited: false,
    favoritesCount: 0,
    author: { username: 'ann' },
  })
  const path = `/articles/${article.slug}`
  t.strictSame((await stranger('GET', path)).body, { article })
  for (const [method, count] of [
    ['POST', 1],
    ['POST', 1],
    ['DELETE', 0],
    ['DELETE', 0],
    ['POST', 1],
  ])
    t.match((await bob(method, `${path}/favorite`)).body.article, {
      favorited: count === 1,
      favoritesCount: count,
      author: { following: true },
    })
  t.match((await ann('GET', path)).body.article, {
    favorited: false,
    favoritesCount: 1,
    updatedAt: article.updatedAt,
  })

  const { comment } = (await bob('POST', `${path}/comments`, { comment: { body: 'Nice' } })).body
  t.match(comment, { id: Number, body: 'Nice', author: { username: 'bob' } })
  t.strictSame((await stranger('GET', `${path}/comments`)).body, { comments: [comment] })
  const remove = async (client) => (await client('DELETE', `${path}/comments/${comment.id}`)).status
  t.strictSame([await remove(ann), await remove(bob), await remove(bob)], [403, 204, 404])

  t.equal((await bob('PUT', path, { article: { body: 'mine' } })).status, 403)
  t.match((await ann('PUT', path, { article: { body: 'new' } })).body.article, {
    slug: article.slug,
    body: 'new',
    tagList: ['a', 'b'],
  })
  const { slug } = (await ann('PUT', path, { article: { title: 'Renamed' } })).body.article
  t.strictSame([slug.split('-')[0], (await ann('GET', path)).status], ['renamed', 404])
  t.strictSame(
    [(await bob('DELETE', `/articles/${slug}`)).status, (await ann('DELETE', `/articles/${slug}`)).status],
    [403, 204],
  )
  t.strictSame((await stranger('GET', '/tags')).body, { tags: [] })
})

t.test('lists', async (t) => {
  const [one] = [
    await write(ann, 'one', ['x']),
    await write(bob, 'two', ['x', 'y']),
    await write(ann, 'three'),
  ]
  await bob('POST', `/articles/${one.slug}/favorite`)
  const expected = {
    '': ['three two one', 3],
    '?limit=1&offset=1&utm=1': ['two', 3],
    '?tag=x': ['two one', 2],
    '?author=ann': ['three one', 2],
    '?author=ann&tag=x': ['one', 1],
    '?favorited=bob': ['one', 1],
    '?favorited=ann': ['', 0],
    '?author=nobody': ['', 0],
    '/feed': ['three one', 2],
  }
  for (const [query, found] of Object.entries(expected))
    t.strictSame(await titles(bob, `/articles${query}`), found, query)
  t.strictSame(await titles(ann, '/articles/feed'), ['', 0])
  t.strictSame(
    [(await stranger('GET', '/articles/feed')).status, (await stranger('GET', '/articles?limit=0')).status],
    [401, 422],
  )
  t.notOk('body' in (await stranger('GET', '/articles')).body.articles[0])
  t.strictSame((await stranger('GET', '/tags')).body, { tags: ['x', 'y'] })
  await times(210, async () => ann('POST', `/articles/${(await write(bob, 'many')).slug}/favorite`))
  t.strictSame(await titles(stranger, '/articles?favorited=ann&limit=1'), ['many', 210])
})

t.test('it reads the usual settings, stands on the public exports alone, and stops cleanly', async (t) => {
  const { headers } = await service.as()('GET', '/api/tags', undefined, { origin: 'https://front.example' })
  t.equal(headers.get('access-control-allow-origin'), 'https://front.example')
  const folder = inProject('examples/conduit')
  const source = readdirSync(folder)
    .map((name) => readFileSync(`${folder}/${name}`, 'utf8').replace(/\/\/.*|\/\*.*/g, ''))
    .join('')
  t.notMatch(source, /from '\.\.|db\.query|addHook|\bas (?!const)|Symbol/)
  t.equal((await service.stop()).code, 0)
})
