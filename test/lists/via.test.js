// Rules that follow a reference, and records that are public.
import { defineEntity, reference, resource, via } from 'fastify-duet'
import t from 'tap'
import { z } from 'zod'
import { start, until } from '../support/app.js'
import { subscribe, urlOf } from '../support/events.js'
import { wsClient } from '../support/socket.js'

const Post = defineEntity({
  name: 'Post',
  fields: { published: z.boolean().default(false) },
  filters: ['published'],
  access: {
    read: 'owner',
    readPublic: { published: true },
    create: 'user',
    update: 'owner',
    delete: 'owner',
  },
})
const withPost = via('postId')
const childOf = (name, access) =>
  defineEntity({
    name,
    fields: { postId: reference(Post, { onDelete: 'cascade' }).nullable(), text: z.string().default('') },
    access,
  })
const all = { read: withPost, create: withPost, update: withPost, delete: withPost }
const [Photo, Note] = [childOf('Photo', { ...all, readPublic: withPost }), childOf('Note', all)]

const { app, admin, member, other, anonymous } = await start(t, {
  plugins: [Post, Photo, Note].map((each) => resource(each, { noDb: each === Note })),
})
const make = async (client, path, values = {}) => (await client.rest('POST', `/api/${path}`, values)).body.id
const statusOf = async (client, method, path, body) =>
  (await client.rest(method, `/api/${path}`, body)).status

t.test('a child is read as its parent is', async (t) => {
  const [draft, open] = [await make(member, 'posts'), await make(member, 'posts', { published: true })]
  const photos = [
    await make(member, 'photos', { postId: draft }),
    await make(member, 'photos', { postId: open }),
  ]
  const note = await make(member, 'notes', { postId: open })
  await app.service(Photo).create(app.systemCtx(), { postId: null })
  for (const [client, ofDraft, total, ofNote] of [
    [member, 200, 2, 200],
    [admin, 200, 2, 200],
    [other, 404, 1, 200],
    [anonymous, 404, 1, 401],
  ]) {
    const { headers } = await client.rest('GET', '/api/photos?count=true')
    t.strictSame(
      [
        await statusOf(client, 'GET', `photos/${photos[0]}`),
        await statusOf(client, 'GET', `photos/${photos[1]}`),
        Number(headers['x-total-count']),
        await statusOf(client, 'GET', `notes/${note}`),
        headers['cache-control'],
      ],
      [ofDraft, 200, total, ofNote, 'private, no-cache'],
    )
  }
  await member.rest('PATCH', `/api/posts/${open}`, { published: false })
  t.strictSame((await anonymous.graphql('{ photos { list { id } } }')).data.photos.list, [])
})

t.test('a child is written by whoever may update its parent, and in a move both', async (t) => {
  const [mine, also, theirs] = [
    await make(member, 'posts', { published: true }),
    await make(member, 'posts'),
    await make(other, 'posts', { published: true }),
  ]
  t.equal(
    (await member.rest('POST', '/no-db/notes', { postId: mine })).status,
    201,
    'a twin has the stored parents',
  )
  const note = `notes/${await make(member, 'notes', { postId: mine })}`
  for (const [client, method, path, body, status] of [
    [other, 'POST', 'notes', { postId: mine }, 403],
    [admin, 'POST', 'notes', { postId: null }, 403],
    [anonymous, 'POST', 'photos', { postId: mine }, 401],
    [other, 'PATCH', note, { text: 'a' }, 403],
    [other, 'PATCH', note, { postId: theirs }, 403],
    [other, 'DELETE', note, undefined, 403],
    [member, 'PATCH', note, { postId: theirs }, 403],
    [member, 'PATCH', note, { postId: null }, 403],
    [member, 'PATCH', note, { postId: also }, 200],
    [member, 'DELETE', note, undefined, 200],
  ])
    t.equal(await statusOf(client, method, path, body), status, `${method} ${JSON.stringify(body)}`)
  t.match((await other.rest('POST', '/api/notes', { postId: mine })).logs, [
    { errors: [{ rule: 'Note.access.create', field: 'postId', cause: { rule: 'Post.access.update' } }] },
  ])
})

t.test('events go to those who may read the parent, also when it is deleted with them', async (t) => {
  const [owner, stranger] = [
    await subscribe(t, app, member, 'Photo', { outOfSight: true }),
    await subscribe(t, app, {}, 'Photo', { outOfSight: true }),
  ]
  const [draft, open] = [await make(member, 'posts'), await make(member, 'posts', { published: true })]
  const hasHeard = (count) => until(() => owner().length === count)
  await make(member, 'photos', { postId: draft })
  const moved = await make(member, 'photos', { postId: open })
  await make(member, 'photos', { postId: open })
  await until(() => stranger().length === 2)
  await hasHeard(3)
  await member.rest('PATCH', `/api/photos/${moved}`, { postId: draft })
  await until(() => stranger().length === 3)
  await hasHeard(4)
  for (const id of [draft, open]) await member.rest('DELETE', `/api/posts/${id}`)
  await hasHeard(7)
  await until(() => stranger().length >= 4)
  t.strictSame(
    stranger().map((event) => event.split(' ')[0]),
    ['Created', 'Created', 'OutOfSight', 'Deleted'],
  )
})

t.test('nobody hears what a child held only while its parent was hidden', async (t) => {
  const seen = wsClient(t, await urlOf(app)).collect(
    'subscription { photoEvents { __typename ... on PhotoUpdated { photo { text } } ... on PhotoDeleted { photo { text } } } }',
  )
  const heard = () =>
    seen.results.flatMap(
      ({
        data: {
          photoEvents: { __typename, photo },
        },
      }) => (photo ? `${__typename} ${photo.text}` : []),
    )
  const post = await make(member, 'posts', { published: true })
  await until(async () => (await make(member, 'photos', { postId: post })) && seen.results.length > 0)
  const [first, second] = [
    await make(member, 'photos', { postId: post, text: 'public' }),
    await make(member, 'photos', { postId: post }),
  ]
  const publish = (published) => ({ method: 'PATCH', url: `/api/posts/${post}`, body: { published } })
  const write = (id, text) => ({ method: 'PATCH', url: `/api/photos/${id}`, body: { text } })
  const batch = async (...members) => t.equal((await member.rest('POST', '/api/batch', members)).status, 200)
  await batch(publish(false), write(first, 'secret'), { method: 'DELETE', url: `/api/photos/${first}` })
  await until(() => heard().length > 0)
  await batch(write(second, 'secret'), write(second, 'clean'), publish(true))
  await until(() => heard().includes('PhotoUpdated clean'))
  t.strictSame(heard(), ['PhotoDeleted public', 'PhotoUpdated clean'])
})

t.test("a stranger's include of what needs a login has no record", async (t) => {
  const post = await make(member, 'posts', { published: true })
  t.match(await anonymous.rest('GET', `/api/posts/${post}?include=creator`), {
    status: 200,
    body: { id: post, creator: null },
  })
})

t.test("undefined in a rule's negation, alternative or join opens nothing", async (t) => {
  let condition
  const Memo = childOf('Memo', { read: () => condition })
  const { app, member } = await start(t, { plugins: [resource(Post), resource(Memo)] })
  const ctx = app.systemCtx()
  await app.service(Memo).create(ctx, { postId: (await app.service(Post).create(ctx, {})).value.id })
  for (const [given, count] of [
    [{ text_ne: undefined }, 0],
    [{ text_nin: ['a', undefined] }, 0],
    [{ or: [{ text_contains: undefined }] }, 0],
    [{ post: { published: undefined } }, 0],
    [{ post: undefined }, 0],
    [{ or: [{ text: undefined }, { post: { published: false } }] }, 1],
  ]) {
    condition = given
    t.equal((await member.rest('GET', '/api/memos')).body.length, count)
    const lookup = await app.service(Memo).count(ctx.inside({ isRule: true }), { filter: given })
    t.equal(lookup.value, count, 'nor in its lookup')
  }
})

t.test('a rule that cannot work stops the start, by name', async (t) => {
  const Closed = defineEntity({ name: 'Closed', fields: { text: z.string() } })
  const fields = { text: z.string(), parentId: reference('Odd').nullable(), closedId: reference(Closed) }
  for (const [access, message] of [
    [{ read: via('text') }, /Odd.access.read: via takes the name of a single reference/],
    [{ read: via('parentId') }, /circle, Odd to Odd/],
    [{ update: via('parentId') }, /Odd.access.update: via goes in a circle/],
    [{ readPublic: via('closedId') }, /no Closed is public/],
    [{ readPublic: { txet: 'a' } }, /readPublic names "txet"/],
    [{ readPublic: () => true }, /readPublic.*must be a condition/],
  ])
    await t.rejects(
      async () =>
        start(t, { plugins: [resource(Closed), resource(defineEntity({ name: 'Odd', fields, access }))] }),
      message,
    )
})

t.test('a function can give via beside its conditions', async (t) => {
  const ownOr = (field) => ({ read: (user) => [via(field), { creatorId: user.id }], create: 'user' })
  const Loop = defineEntity({
    name: 'Loop',
    fields: { nextId: reference('Loop').nullable() },
    access: ownOr('nextId'),
  })
  const { member, other } = await start(t, {
    plugins: [Post, childOf('Remark', ownOr('postId')), Loop].map((each) => resource(each)),
  })
  const [draft, open] = [await make(member, 'posts'), await make(member, 'posts', { published: true })]
  await make(member, 'remarks', { postId: draft, text: 'hidden' })
  await make(member, 'remarks', { postId: open, text: 'by the post' })
  await make(other, 'remarks', { text: 'own' })
  t.strictSame(
    (await other.rest('GET', '/api/remarks')).body.map(({ text }) => text),
    ['own', 'by the post'],
  )
  t.match((await other.rest('GET', '/api/loops')).logs[0].errors[0].cause.message, 'via goes in a circle')
})

t.test('a condition that cannot be meant finds no wrong records', async (t) => {
  const Visit = defineEntity({
    name: 'Visit',
    fields: { postId: reference(Post, { inverse: 'visits' }).nullable(), day: z.iso.date() },
    sorts: ['day'],
    access: { read: 'user', create: 'user' },
  })
  const { app, member } = await start(t, { plugins: [resource(Post), resource(Visit)] })
  await make(member, 'visits', { day: '2024-03-05' })
  const found = async (query) => (await member.rest('GET', `/api/visits?${query}`)).body.length ?? 'refused'
  const bounds = ['2024-03-05', '2024-04', '2024-3-5', '2024-03-05T00:00:00Z']
  t.strictSame(await Promise.all(bounds.map((day) => found(`day_gte=${day}`))), [1, 0, 'refused', 'refused'])
  const count = async (post) => (await app.service(Visit).count(app.systemCtx(), { filter: { post } })).value
  t.strictSame(
    [await found('post.published='), await count({ published: undefined }), await count({})],
    [1, 1, 0],
  )
})
