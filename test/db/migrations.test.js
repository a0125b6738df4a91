// Each start is a process of its own, since the engine keeps a folder locked until its process ends.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { temporaryFolder } from '../support/app.js'
import { inProject, launch } from '../support/process.js'

/** Starts an app on `cwd` with this definition of Note, runs `work`, and gives all notes or the refusal. */
async function run(cwd, definition, work = '') {
  writeFileSync(
    join(cwd, 'start.mjs'),
    `import { buildApp, defineEntity, reference, resource } from ${JSON.stringify(import.meta.resolve('fastify-duet'))}
    import { z } from ${JSON.stringify(import.meta.resolve('zod'))}
    const Note = defineEntity({ name: 'Note', ${definition} })
    const app = await buildApp({ adminPassword: 'long enough' })
    await app.register(resource(Note))
    try {
      await app.ready()
      const [ctx, notes] = [app.systemCtx(), app.service(Note)]
      let filter
      ${work}
      const { items } = (await notes.list(ctx, { filter })).value
      console.log(JSON.stringify(items.map(({ id, createdAt, updatedAt, creatorId, ...note }) => note)))
      await app.close()
    } catch (error) {
      console.log(JSON.stringify(error.message))
    }`,
  )
  const { stdout, stderr } = await launch(['start.mjs'], { cwd }).ended
  return JSON.parse(stdout || JSON.stringify(stderr))
}

const FIELDS = `text: z.string(), kind: z.enum(['a', 'b']), place: z.object({ x: z.number() })`
const FIRST = `fields: { ${FIELDS} }`
const NOTES = [
  { version: 1, text: 'two', kind: 'b', place: { x: 2.5 } },
  { version: 1, text: 'one', kind: 'b', place: { x: 1 } },
]

async function seededFolder() {
  const cwd = temporaryFolder()
  const creates = NOTES.toReversed().map(
    (note) => `await notes.create(ctx, ${JSON.stringify({ ...note, version: undefined })})`,
  )
  await run(cwd, FIRST, creates.join('\n'))
  return cwd
}

t.jobs = 2

t.test('safe changes apply by themselves', async (t) => {
  const wider = `fields: { text: z.string().max(2), kind: z.enum(['a', 'b', 'c']), place: z.object({ x: z.number(), y: z.int().default(7) }),
    pinned: z.boolean().default(true), colour: z.string().optional() }, filters: ['kind', 'pinned', 'colour'], unique: ['text']`
  const expected = NOTES.map((note) => ({
    ...note,
    version: 2,
    place: { ...note.place, y: 7 },
    pinned: true,
  }))
  const cwd = await seededFolder()
  t.strictSame(await run(cwd, wider, `filter = { kind: 'b', pinned: true, colour: null }`), expected)
  t.strictSame(await run(cwd, wider), expected, 'and only once')
})

t.test('a change that would lose or misread data stops the start and names the field', async (t) => {
  const cwd = await seededFolder()
  const changes = [
    [FIRST.replace('text: z.string(), ', ''), 'Note.text'],
    [FIRST.replace('z.string()', 'z.int()'), 'Note.text'],
    [FIRST.replace(`, 'b'`, ''), 'Note.kind'],
    [FIRST.replace('z.number()', 'z.int()'), 'Note.place.x'],
    [`fields: { ${FIELDS}, owner: z.string() }`, 'Note.owner'],
    [`${FIRST}, unique: ['kind']`, 'Note.kind'],
    [`fields: { ${FIELDS}, userId: reference('User').default('${'0'.repeat(28)}') }`, 'Note.userId'],
  ]
  for (const [definition, field] of changes)
    t.match(await run(cwd, definition), new RegExp(`^${field}: .*add a migration`), field)
  t.strictSame(await run(cwd, FIRST), NOTES)
})

t.test('migrations run once and in order, and a failed one changes nothing', async (t) => {
  const cwd = await seededFolder()
  const renamed = FIRST.replace('text:', 'body:')
  const rename = `{ name: 'rename', up: ({ text, ...rest }) => ({ ...rest, body: text }) }`
  const shout = `{ name: 'shout', up: (note) => ({ ...note, body: note.body + '!' }) }`
  const fail = `{ name: 'fail', up: (note) => { if (note.body === 'one') throw new Error('not this one'); return note } }`
  t.match(
    await run(cwd, `${renamed}, migrations: [${rename}, ${fail}]`),
    /Migration "fail" of Note failed.*not this one/,
  )
  t.strictSame(await run(cwd, FIRST), NOTES)

  const expected = NOTES.map(({ text, ...note }) => ({ ...note, version: 2, body: `${text}!` }))
  for (const time of ['first', 'second'])
    t.strictSame(await run(cwd, `${renamed}, migrations: [${rename}, ${shout}]`), expected, `${time} start`)
  t.match(await run(cwd, `${renamed}, migrations: [${shout}, ${rename}]`), /has run the migration "rename"/)
})

t.test('a store of a newer format is refused', async (t) => {
  const cwd = temporaryFolder()
  await run(
    cwd,
    FIRST,
    `await app.db.query(ctx, { text: 'UPDATE _duet:catalog SET format = 2', returns: z.unknown() })`,
  )
  t.match(await run(cwd, FIRST), /has format 2.*reads up to format 1\. Upgrade/)
})

t.test("the books example's migration", async (t) => {
  const { Book } = await import(inProject('examples/dist/books.js'))
  t.strictSame(Book.model.migrations[0].up({ name: 'Emma', pages: 1 }), { title: 'Emma', pages: 1 })
})
