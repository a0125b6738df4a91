import { defineEntity, defineError, reference, resource } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'
import { printType } from 'graphql'
import { err, ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import books, { Book } from '../../examples/dist/books.js'
import { INTERNALS, codesOf, start, times } from '../support/app.js'

const text = z.string()
const Sealed = defineEntity({ name: 'Sealed', fields: { text } })
const Hasty = defineEntity({
  name: 'Hasty',
  fields: { text },
  access: { read: async () => false, create: async () => false },
})
const Folder = defineEntity({
  name: 'Folder',
  fields: { parentId: reference('Folder', { onDelete: 'cascade' }).optional() },
  access: { read: 'owner', create: 'owner', update: 'owner', delete: 'owner' },
})
const Draft = defineEntity({
  name: 'Draft',
  fields: { archived: z.boolean().default(false) },
  readOnly: ['archived'],
  access: { read: 'user', create: 'public', delete: 'owner' },
})
const archiving = resource(Draft, {
  operations: ({ update }) => ({ delete: (ctx, id) => update(ctx.asSystem(), id, { archived: true }) }),
})

const { app, admin, member, other, anonymous } = await start(t, {
  plugins: [books, resource(Sealed), resource(Hasty), resource(Folder), archiving],
})
const add = async (client, fields) =>
  (await client.rest('POST', '/api/books', { title: 'A book', pages: 80, ...fields })).body

t.test('every kind of field goes in and comes out, on both transports', async (t) => {
  const shelf = (await member.rest('POST', '/api/shelves', { label: 'Top' })).body
  const given = {
    isbn: '9780000000001',
    rating: 4.5,
    boughtAt: '1969-07-20T20:17:40.123Z',
    format: 'hardCover',
    tags: ['a', 'ticket:1'],
    publisher: { name: 'P', city: 'C' },
    shelfId: shelf.id,
  }
  const { id } = await add(member, given)
  const url = `/api/books/${id}`
  const { body } = await member.rest('GET', url)
  const meta = {
    id,
    creatorId: member.user.id,
    version: 1,
    createdAt: body.createdAt,
    updatedAt: body.createdAt,
  }
  t.strictSame(body, { ...meta, ...given, title: 'A book', pages: 80, shared: false, hoursToRead: 2 })

  const update =
    'mutation($id: ID!, $input: UpdateBookInput!) { books { updateBook(id: $id, input: $input) { isbn boughtAt format publisher { name city } hoursToRead shelf { books { title } } } } }'
  const { data } = await member.graphql(update, {
    id,
    input: { isbn: null, boughtAt: '2020-01-01T01:00:00+01:00', publisher: { name: 'Q', city: null } },
  })
  t.strictSame(data.books.updateBook, {
    isbn: null,
    boughtAt: '2020-01-01T00:00:00.000Z',
    format: 'HARD_COVER',
    publisher: { name: 'Q', city: null },
    hoursToRead: 2,
    shelf: { books: [{ title: 'A book' }] },
  })
  const cleared = (await member.rest('GET', url)).body
  t.strictSame(['isbn' in cleared, cleared.publisher, cleared.tags], [false, { name: 'Q' }, given.tags])

  t.match(
    printType(app[INTERNALS].executor.schema.getType('Book')),
    /room: String @deprecated\(reason: "Use shelfId."\).*"""As on the cover."""/s,
  )
  t.equal(
    (await admin.rest('DELETE', `/api/shelves/${shelf.id}`)).body.code,
    'CONFLICT',
    'a reference restricts a delete',
  )
  t.equal((await anonymous.rest('GET', `/api/shelves/${shelf.id}`)).status, 200)
})

t.test('no value is coerced, and unknown fields are refused at any depth', async (t) => {
  const bad = {
    pages: ['80', 1.5, 2 ** 31, null],
    shared: ['true', 1, null],
    boughtAt: ['yesterday', 0, '2020-02-30T00:00:00Z'],
    tags: ['a', [1], [null]],
    publisher: [{ name: 'P', colour: 'red' }, []],
    insuredValue: [1],
    hoursToRead: [1],
  }
  const { id } = await add(member)
  for (const [field, values] of Object.entries(bad)) {
    for (const value of values) {
      const answers = [
        await add(member, { [field]: value }),
        (await member.rest('PATCH', `/api/books/${id}`, { [field]: value })).body,
      ]
      t.strictSame(
        answers.map(({ issues }) => issues?.[0].path[0]),
        [field, field],
        `${field}: ${JSON.stringify(value)}`,
      )
    }
  }
})

t.test('a hidden field never leaves the server', async (t) => {
  const { id } = await add(member)
  const updated = await app.service(Book).update(app.systemCtx(), id, { insuredValue: 99 })
  t.equal(updated.value.insuredValue, 99)
  for (const url of [`/api/books/${id}`, '/api/books', '/openapi.json'])
    t.notMatch(JSON.stringify((await admin.rest('GET', url)).body), 'insuredValue')
  t.strictSame(codesOf(await admin.graphql('{ books { list { insuredValue } } }')), ['VALIDATION_FAILED'])
})

t.test('unique values', async (t) => {
  const racers = await times(5, () => add(member, { isbn: '9780000000002' }))
  t.strictSame(racers.map(({ code }) => code ?? 'ok').sort(), [...Array(4).fill('CONFLICT'), 'ok'])
  t.equal(
    (await member.rest('PATCH', `/api/books/${(await add(member)).id}`, { isbn: '9780000000002' })).status,
    409,
  )
})

t.test('a read rule keeps pages full, and hides the rest', async (t) => {
  const visible = []
  let hidden
  for (let index = 0; index < 12; index += 1) {
    hidden = (await times(5, () => add(member)))[0]
    visible.unshift(
      (
        await add(
          index % 3 ? other : member,
          index % 3 === 1 ? {} : { shared: true, isbn: `${1e12 + index}` },
        )
      ).id,
    )
  }
  const before = app[INTERNALS].database.calls
  const first = await other.rest('GET', '/api/books?limit=7')
  t.equal(app[INTERNALS].database.calls - before, 1)
  const second = await other.rest('GET', /<(.*)>/.exec(first.headers.link)[1])
  t.strictSame([first.body.length, [...first.body, ...second.body].map(({ id }) => id)], [7, visible])
  t.strictSame(
    (await other.rest('GET', `/api/books?shared=false&creatorId=${member.user.id}`)).body,
    [],
    'a filter cannot widen it',
  )
  for (const method of ['GET', 'PATCH', 'DELETE'])
    t.equal(
      (await other.rest(method, `/api/books/${hidden.id}`, method === 'PATCH' ? {} : undefined)).status,
      404,
    )
  t.strictSame(
    (await other.graphql('{ shelves { list { books { id } } } }')).data.shelves.list,
    [{ books: [] }],
    'nor can a relation',
  )
})

t.test('an operation without a rule is closed, and an async rule opens nothing', async (t) => {
  for (const [entity, path] of [
    [Sealed, '/api/sealeds'],
    [Hasty, '/api/hasties'],
  ]) {
    const { id } = (await app.service(entity).create(app.systemCtx(), { text: 'a' })).value
    t.equal((await admin.rest('POST', path, { text: 'a' })).status, 403)
    t.notMatch(JSON.stringify((await admin.rest('GET', path)).body), id)
    t.ok((await admin.rest('GET', `${path}/${id}`)).status >= 404)
  }
})

t.test('a cascade goes down every level, and one cannot refer to what one cannot see', async (t) => {
  const make = async (client, parentId) => (await client.rest('POST', '/api/folders', { parentId })).body
  const root = await make(member)
  const leaf = await make(member, (await make(member, root.id)).id)
  t.match((await make(other, root.id)).issues, [{ code: 'unknown_reference' }])
  await member.rest('PATCH', `/api/folders/${root.id}`, { parentId: leaf.id })
  t.equal((await member.rest('DELETE', `/api/folders/${root.id}`)).status, 200)
  t.strictSame((await admin.rest('GET', '/api/folders')).body, [])
})

t.test('a wrapped or replaced operation keeps its rule and its validation', async (t) => {
  t.match(await add(member, { shared: true }), { code: 'CONFLICT', detail: 'A shared book needs an ISBN' })
  t.equal((await member.rest('POST', '/api/books')).body.code, 'VALIDATION_FAILED')
  t.match(await anonymous.rest('POST', '/api/drafts', {}), { status: 201, body: { creatorId: null } })
  const { id } = (await member.graphql('mutation { drafts { createDraft { id } } }')).data.drafts.createDraft
  t.equal((await other.rest('DELETE', `/api/drafts/${id}`)).status, 403)
  t.match((await member.rest('DELETE', `/api/drafts/${id}`)).body, { archived: true })
})

t.test('a page can fail with an error of its own, and a replaced read still obeys the rule', async (t) => {
  const closed = defineError({ code: 'ARCHIVE_CLOSED', status: 423, message: 'Come back tomorrow' })
  const operations = ({ get, list }) => ({
    get: (ctx, id) => get(ctx.asSystem(), id),
    list: (ctx, query) => (query.after ? err(closed()) : list(ctx.asSystem(), query)),
  })
  const { member, other } = await start(t, { plugins: [resource(Folder, { operations })] })
  const { id } = (await member.rest('POST', '/api/folders', {})).body
  t.strictSame(
    [(await other.rest('GET', `/api/folders/${id}`)).status, (await other.rest('GET', '/api/folders')).body],
    [404, []],
  )
  t.equal((await member.rest('GET', `/api/folders?after=${id}`)).status, 423)
  t.strictSame(codesOf(await member.graphql(`{ folders { page(after: "${id}") { nodes { id } } } }`)), [
    'ARCHIVE_CLOSED',
  ])
})

t.test('a hand-written route reads its URL by type, and sends only what it declares', async (t) => {
  const route = async (app) =>
    app.rest({
      method: 'GET',
      url: '/sum/:first',
      params: { first: z.int() },
      query: { more: z.array(z.number()).default([]) },
      returns: z.object({ sum: z.number() }),
      handler: ({ params, query }) =>
        ok({ sum: query.more.reduce((sum, n) => sum + n, params.first), internal: true }),
    })
  const { member } = await start(t, { plugins: [async (app) => app.register(route, { prefix: '/v2' })] })
  t.strictSame((await member.rest('GET', '/v2/sum/1?more=2&more=0.5')).body, { sum: 3.5 })
  t.strictSame(
    (await member.rest('GET', '/v2/sum/x?more=y')).body.issues.map(({ path }) => path),
    [['first'], ['more', 0]],
  )
})

t.test('a definition that cannot work stops the start, and names the entity and field', async (t) => {
  const cases = [
    [{ fields: { id: text } }, 'Thing.id'],
    [{ fields: { 'a b': text } }, 'Thing.a b'],
    [{ fields: { a: 'string' } }, 'Thing.a'],
    [{ fields: { a: z.object({ b: z.map(text, text) }) } }, 'Thing.a.b'],
    [{ fields: { a: text.transform(Number) } }, 'Thing.a'],
    [{ fields: { a: text.or(z.int()) } }, 'Thing.a'],
    [{ fields: { a: z.int().min(1).default(0) } }, 'Thing.a'],
    [{ fields: { a: z.enum(['a-b', 'a_b']) } }, 'ThingA'],
    [{ fields: { a: z.array(z.array(text)) }, filters: ['a'] }, 'Thing.a'],
    [{ fields: { a: text }, filters: ['b'] }, 'Thing.b'],
    [{ fields: { a: text }, hidden: ['a'] }, 'Thing.a'],
    [{ fields: { a: text.optional() }, hidden: ['a'], filters: ['a'] }, 'Thing.a'],
    [{ fields: { a: text }, hiden: ['a'] }, 'Thing: unknown option "hiden"'],
    [{ fields: { a: text }, access: { read: 'all' } }, 'Thing.access.read'],
    [{ fields: { parent: reference('Thing') } }, 'Thing.parent'],
    [{ fields: { a: text, aId: reference('Thing') } }, 'Thing.a'],
    [{ fields: { aId: reference('Missing') } }, 'Thing.aId'],
    [{ name: 'User', fields: { a: text } }, 'User'],
  ]
  for (const [definition, place] of cases) {
    const starting = async () =>
      createTestApp({ plugins: [resource(defineEntity({ name: 'Thing', ...definition }))] })
    await t.rejects(starting, { name: 'StartError', message: place }, place)
  }
  t.throws(() => defineError({ code: 'FINE', status: 200, message: '' }), /FINE: status/)
})
