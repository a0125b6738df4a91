import { existsSync } from 'node:fs'
import { buildApp, defineEntity, file, resource, Ticket } from 'fastify-duet'
import { createTestApp } from 'fastify-duet/testing'
import { ok } from 'neverthrow'
import t from 'tap'
import { z } from 'zod'
import { createTicket, INTERNALS, start } from '../support/app.js'
import { send, upload } from '../support/files.js'

const access = { read: 'user', create: 'user', update: 'user' }
const define = (fields, more) => defineEntity({ name: 'Note', fields, access, ...more })

t.test('what cannot work stops the start, by name', async (t) => {
  t.throws(() => file({ maxSize: 1 }), /unknown option "maxSize"/)
  t.throws(() => file({ accept: 'image/*' }), /accept: must be a list/)
  t.throws(() => file({ widths: [0] }), /widths/)
  t.throws(
    () => define({ box: z.object({ scan: file() }) }),
    /Note.box: a file is a field or the item of a list/,
  )
  for (const option of ['filters', 'sorts', 'unique', 'search'])
    t.throws(() => define({ scan: file() }, { [option]: ['scan'] }), /Note.scan: /)
  for (const entry of ['image/jpg', '.pdf', 'images/*'])
    await t.rejects(
      createTestApp({ plugins: [resource(define({ scan: file({ accept: ['text/csv', entry] }) }))] }),
      { message: `Note.scan: "accept" has "${entry}"` },
    )
  const attach = async (app) =>
    app.operation({
      name: 'attach',
      method: 'POST',
      url: '/attach',
      input: { scan: file() },
      run: () => ok(),
    })
  await t.rejects(createTestApp({ plugins: [attach] }), /file\(\) is for an entity's fields/)
  for (const [env, message] of [
    [{ FILES_URL: 's3://bucket' }, /FILES_URL must be a folder, or an S3 bucket/],
    [{ FILES_URL: 'https://me:secret@s3.test/bucket' }, /no credentials/],
    [{ FILES_URL: 'https://s3.test/bucket' }, /needs FILES_ACCESS_KEY/],
    [{ FILES_REGION: 'eu-west-1' }, /need a bucket/],
  ])
    await t.rejects(buildApp({ env }), message)
})

t.test('beforeSave cannot make a file up', async (t) => {
  const scan = { id: 'f'.repeat(28), name: 'a', type: 'text/plain', size: 1 }
  const { member } = await start(t, {
    plugins: [resource(define({ scan: file().nullable() }, { beforeSave: () => ({ scan }) }))],
  })
  t.match(await member.rest('POST', '/api/notes', {}), {
    status: 500,
    logs: [{ errors: [{ cause: { message: /beforeSave gave a file that is not stored/ } }] }],
  })
})

t.test("a program's own routes and types win, and an upload needs a generated write", async (t) => {
  const StoredFile = defineEntity({ name: 'StoredFile', fields: { path: z.string() }, access })
  const own = async (app) => app.post('/api/tickets/:slug', ({ params }) => params)
  const Note = define({ scan: file() })
  const { member } = await start(t, {
    plugins: [own, resource(StoredFile), resource(Note, { omit: ['create', 'update'] })],
  })
  t.strictSame((await member.rest('POST', '/api/tickets/files', {})).body, { slug: 'files' })
  t.notOk(
    (await member.graphql('{ storedFiles { list { path } } tickets { list { attachments { url } } } }'))
      .errors,
  )
  t.match(String((await send(member, '/api/notes', { field: 'scan' })).status), /40[45]/)
})

t.test('a wrapper of get guards the files too', async (t) => {
  const operations = ({ get }) => ({
    get: (ctx, id) => get(ctx, id).map((ticket) => ({ ...ticket, attachments: [] })),
  })
  const duet = await createTestApp({ plugins: [resource(Ticket, { operations })] })
  const member = await duet.login()
  const { attachments } = await createTicket(member, {
    attachments: [await upload(member, '/api/tickets', 'attachments')],
  })
  t.equal((await member.rest('GET', attachments[0].url)).status, 404)
  await duet.close()
  t.notOk(existsSync('data/files'), 'a store in memory keeps its files in a temporary folder')
})

t.test('files cost nothing until they are used', async (t) => {
  const plain = await createTestApp()
  t.teardown(plain.close)
  t.notOk(plain.app[INTERNALS].registry.entities.some(({ model }) => model.table.startsWith('_file')))
  const { admin } = await start(t)
  await admin.rest('DELETE', `/api/tickets/${(await createTicket(admin)).id}`)
  t.strictSame((await admin.rest('GET', '/api/system/jobs')).body, [])
})
