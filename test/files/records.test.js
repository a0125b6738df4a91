import { defineEntity, defineUser, errors, file, reference, resource, Ticket } from 'fastify-duet'
import { err } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import gallery from '../../examples/dist/gallery.js'
import documents, { Paper } from '../fixtures/documents.js'
import { createTicket, times } from '../support/app.js'
import { picture, send, startWithFiles, upload } from '../support/files.js'

const [PAPERS, TICKETS] = ['/api/papers', '/api/tickets']
const open = { read: 'user', create: 'user', update: 'user', delete: 'user' }

const Notice = defineEntity({
  name: 'Notice',
  fields: { scan: file() },
  access: { read: 'user', create: (user) => user.role === 'ADMIN' },
})
const Tip = defineEntity({
  name: 'Tip',
  fields: { scan: file() },
  access: { read: 'public', create: 'public' },
})
const Pair = defineEntity({
  name: 'Pair',
  fields: { all: z.array(file().refine(({ size }) => size > 1, 'Too small')), other: file().nullable() },
  hidden: ['other'],
  computed: { first: { type: file().nullable(), get: ({ all }) => all[0] ?? null } },
  beforeSave: ({ all }) => ({ all: all.map((each) => ({ ...each, name: each.name.toUpperCase() })) }),
  access: open,
})

t.test('who may name a file, and who may have it', async (t) => {
  const { app, member, other, admin, anonymous, download } = await startWithFiles(t, {
    plugins: [documents, resource(Notice), resource(Tip), resource(Pair)],
    user: defineUser({ fields: { avatar: file().nullable() } }),
    publicUrl: 'http://duet.test/desk',
  })
  const status = async (client, { url }) => (await download(client, url.replace('/desk', ''))).statusCode
  const create = async (values, client = member) => (await client.rest('POST', PAPERS, values)).body

  await t.test('both transports take the id, and show the file', async (t) => {
    const [scan, part] = [await upload(member, PAPERS, 'scan'), await upload(member, PAPERS, 'parts')]
    const { data } = await member.graphql(
      'mutation ($scan: ID, $parts: [ID!]) { papers { createPaper(input: { scan: $scan, parts: $parts }) { id scan { id name type size url } parts { id } } } }',
      { scan: scan.id, parts: [part.id] },
    )
    const { id } = data.papers.createPaper
    const shown = { ...scan, url: `/desk${PAPERS}/${id}/files/${scan.id}` }
    t.strictSame(data.papers.createPaper, { id, scan: shown, parts: [{ id: part.id }] })
    for (const same of [shown, scan.id, { ...shown, name: 'forged', size: 1, type: 'text/html' }])
      t.strictSame((await admin.rest('PATCH', `${PAPERS}/${id}`, { scan: same })).body.scan, shown)
    t.strictSame((await app.service(Paper).get(app.systemCtx(), id)).value.scan, scan)
  })

  await t.test('any other id is refused', async (t) => {
    const scan = await upload(member, PAPERS, 'scan')
    const taken = (await create({ scan: scan.id })).scan
    const refusal = (...path) => ({
      code: 'VALIDATION_FAILED',
      issues: { length: 1, 0: { path, code: 'unknown_file' } },
    })
    for (const value of [scan.id, taken, 'f'.repeat(28), '../x', 7, {}, [scan.id]])
      t.match(await create({ scan: value }, other), refusal('scan'))
    t.match(await create({ parts: [scan.id] }), refusal('parts', 0), 'another field')
    t.match(
      (await admin.rest('POST', '/api/notices', { scan: (await upload(admin, PAPERS, 'scan')).id })).body,
      refusal('scan'),
      'another entity',
    )
    const attachments = [await upload(member, TICKETS, 'attachments')]
    t.match(
      (await member.rest('POST', '/no-db/tickets', { title: 'Twin', attachments })).body,
      refusal('attachments', 0),
    )
    const { errors: faults } = await other.graphql(
      `mutation { papers { createPaper(input: { scan: "${scan.id}" }) { id } } }`,
    )
    t.match(faults[0].extensions, refusal('scan'))
    t.match(await create({ scan: scan.id }), { scan }, 'its uploader may use it again')
  })

  await t.test("the record's rule is asked at each download", async (t) => {
    const files = { scan: await upload(member, PAPERS, 'scan'), audit: await upload(member, PAPERS, 'audit') }
    const { id, scan } = await create(files)
    const { audit } = (await admin.rest('GET', `${PAPERS}/${id}`)).body
    const statuses = (file) =>
      Promise.all([admin, member, other, anonymous].map((client) => status(client, file)))
    t.strictSame(await statuses(scan), [200, 200, 404, 404])
    await member.rest('PATCH', `${PAPERS}/${id}`, { isPublic: true })
    t.strictSame(await statuses(scan), [200, 200, 200, 200])
    t.strictSame(await statuses(audit), [200, 404, 404, 404])
    t.equal(await status(other, { url: `${PAPERS}/${(await create({}, other)).id}/files/${audit.id}` }), 404)
    await member.rest('PATCH', `${PAPERS}/${id}`, { isPublic: false })
    const cached = { 'if-none-match': `"${scan.id}"` }
    t.equal((await download(other, scan.url.replace('/desk', ''), cached)).statusCode, 404)
    const [reader, writer] = await Promise.all(
      [['papers:read'], ['tickets:write']].map((scopes) => member.createKey(scopes)),
    )
    t.strictSame(
      [await status({ token: reader.key }, scan), await status({ token: writer.key }, scan)],
      [200, 403],
    )
    t.equal((await send(reader, PAPERS, { field: 'scan' })).status, 403)
  })

  await t.test('an upload needs the right to write', async (t) => {
    const statuses = (path, field = 'scan') =>
      Promise.all(
        [admin, member, anonymous].map(async (client) => (await send(client, path, { field })).status),
      )
    t.strictSame(await statuses('/api/notices'), [201, 403, 401])
    t.strictSame(await statuses('/api/tips'), [201, 201, 201])
    t.strictSame(await statuses('/api/pairs', 'other'), [400, 400, 401])
    const avatar = await upload(member, '/api/users', 'avatar')
    t.equal(
      await status(member, (await member.rest('PATCH', '/api/me', { avatar: avatar.id })).body.avatar),
      200,
    )
    const { id } = await upload(anonymous, '/api/tips', 'scan')
    const tip = async (client) => (await client.rest('POST', '/api/tips', { scan: id })).status
    t.strictSame([await tip(member), await tip(anonymous), await tip(anonymous)], [400, 201, 400])
  })

  await t.test("validators, beforeSave and the server's own code get the file itself", async (t) => {
    const [small, large] = [
      await upload(member, '/api/pairs', 'all', 'x'),
      await upload(member, '/api/pairs', 'all'),
    ]
    t.match((await member.rest('POST', '/api/pairs', { all: [small.id] })).body, {
      detail: 'all.0: Too small',
    })
    const { first } = (await member.rest('POST', '/api/pairs', { all: [large.id] })).body
    t.strictSame([first.name, await status(member, first)], ['A.TXT', 200])
    const copy = (values) => app.service(Paper).create(app.systemCtx(), values)
    t.match((await copy({ parts: [large] })).value.parts, [large])
    t.match((await copy({ photo: large })).error, { code: 'VALIDATION_FAILED' }, 'it must fit the field')
  })
})

t.test('a file goes with the last record that has it', async (t) => {
  const refusing = async (app) =>
    app.onChange(Paper, (_ctx, { after }) => (after?.isPublic ? err(errors.forbidden()) : undefined))
  const { member, other, download, holdsOnly } = await startWithFiles(t, { plugins: [documents, refusing] })
  const folderId = (await member.rest('POST', '/api/folders', {})).body.id
  const [scan, next] = await times(2, () => upload(member, PAPERS, 'scan'))
  const photo = await upload(member, PAPERS, 'photo', await picture(50, 50).png().toBuffer())
  const [first, second] = await times(
    2,
    async () => (await member.rest('POST', PAPERS, { folderId, scan, photo })).body,
  )
  await download(member, `${first.photo.url}?width=20`)
  const images = [photo, `${photo.id}-w20`]
  t.equal((await member.rest('PATCH', `${PAPERS}/${first.id}`, { scan: null, isPublic: true })).status, 403)
  await member.rest('PATCH', `${PAPERS}/${second.id}`, { scan: next.id })
  t.ok(await holdsOnly(scan, next, ...images))
  t.equal((await download(member, second.scan.url)).statusCode, 404)
  await member.rest('DELETE', `${PAPERS}/${first.id}`)
  t.ok(await holdsOnly(next, ...images))

  const withdraw = async (client, { id }) => (await client.rest('DELETE', `${PAPERS}/files?id=${id}`)).status
  const unused = await upload(member, PAPERS, 'scan')
  t.strictSame(
    [await withdraw(other, unused), await withdraw(member, next), await withdraw(member, unused)],
    [404, 409, 204],
  )
  await member.rest('DELETE', `/api/folders/${folderId}`)
  t.ok(await holdsOnly(), 'also by a cascade')
  t.equal((await member.rest('POST', PAPERS, { scan })).status, 400)
})

t.test('a kept version keeps its files', async (t) => {
  const Sheet = defineEntity({
    name: 'Sheet',
    fields: { ticketId: reference(Ticket, { onDelete: 'cascade' }), scan: file() },
    access: open,
  })
  const { member, admin, download, holdsOnly } = await startWithFiles(t, { plugins: [resource(Sheet)] })
  const [old, kept] = await times(2, () => upload(member, TICKETS, 'attachments'))
  const { id, attachments } = await createTicket(member, { attachments: [old.id, kept.id] })
  const [path, scan] = [`${TICKETS}/${id}`, await upload(member, '/api/sheets', 'scan')]
  const sheet = (await member.rest('POST', '/api/sheets', { ticketId: id, scan })).body
  await member.rest('PATCH', path, { attachments: [kept.id] })
  t.strictSame((await member.rest('GET', `${path}/history`)).body[0].changes.attachments.from, attachments)
  await member.rest('DELETE', path)
  t.ok(await holdsOnly(old, kept, scan))
  await admin.rest('POST', `${path}/restore`)
  t.equal((await admin.rest('PATCH', path, { attachments })).status, 400)
  t.strictSame((await admin.rest('POST', `${path}/restore`, { version: 1 })).body.attachments, attachments)
  for (const { url } of [...attachments, sheet.scan]) t.equal((await download(member, url)).body, 'Some text')

  await member.rest('PATCH', path, { attachments: [kept.id] })
  await admin.rest('DELETE', `${path}/history`)
  t.ok(await holdsOnly(kept, scan))
  await member.rest('DELETE', path)
  await admin.rest('DELETE', `${path}/history`)
  t.ok(await holdsOnly())
})

t.test('a record that takes a file as it is removed has it, or is refused', async (t) => {
  const { member, download, holdsOnly } = await startWithFiles(t, { plugins: [documents], onDisk: true })
  const papers = await times(40, async (n) => {
    const scan = await upload(member, PAPERS, 'scan')
    const removing = member.rest('DELETE', `${PAPERS}/files?id=${scan.id}`)
    for (let wait = 0; wait < n % 8; wait += 1) await member.rest('GET', PAPERS)
    const [created, removed] = await Promise.all([member.rest('POST', PAPERS, { scan }), removing])
    t.match(`${created.status} ${removed.status}`, /^(201 409|400 204)$/)
    return created.status === 201 ? [created.body] : []
  })
  t.ok(await holdsOnly(...papers.flat().map(({ scan }) => scan)))
  for (const { scan } of papers.flat()) t.equal((await download(member, scan.url)).statusCode, 200)
})

t.test('unused uploads have a limit for each user', async (t) => {
  const { member, other } = await startWithFiles(t, { plugins: [documents] })
  const answers = await times(203, () => send(member, PAPERS, { field: 'parts' }))
  const parts = answers.filter(({ status }) => status === 201).map(({ body }) => body.id)
  t.equal(parts.length, 200)
  t.match(
    answers.find(({ status }) => status !== 201),
    { status: 429, body: { detail: /200 files/ } },
  )
  t.equal((await send(other, PAPERS, { field: 'parts' })).status, 201)
  await member.rest('POST', PAPERS, { parts: parts.slice(0, 2) })
  const waiting = async (client) =>
    (await client.rest('GET', `${PAPERS}/files`)).body.map(({ id }) => id).sort()
  t.strictSame(await waiting(member), parts.slice(2).sort())
  const statuses = []
  while (statuses.length < 3) statuses.push((await send(member, PAPERS, { field: 'parts' })).status)
  t.strictSame(statuses, [201, 201, 429])
})

t.test("the docs' example can be exported and loaded again, with its files", async (t) => {
  const { member } = await startWithFiles(t, { plugins: [gallery] })
  const path = '/api/recipes'
  const photo = await upload(member, path, 'photo', await picture(9, 9).png().toBuffer())
  const values = { title: 'Soup', photo, notes: [await upload(member, path, 'notes')] }
  await member.rest('POST', path, values)
  const { body } = await member.rest('GET', `${path}/export`)
  const load = (query) => member.rest('POST', `${path}/import?${query}`, body, { 'content-type': 'text/csv' })
  t.equal((await load('match=id')).headers['x-unchanged-count'], '1')
  await load('')
  t.match((await member.rest('GET', path)).body, [values, values])
})
