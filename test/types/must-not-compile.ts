// tsc fails when a line below one of these comments compiles.
import { buildApp, defineEntity, defineError, defineUser, resource, type RecordOf } from 'fastify-duet'
import { err, ok } from 'neverthrow'
import { z } from 'zod'

const fields = { text: z.string(), pinned: z.boolean().default(false), tags: z.array(z.string()).optional() }
const Note = defineEntity({ name: 'Note', fields, filters: ['pinned', 'tags'], sorts: ['text', 'createdAt'] })
export const Member = defineUser({
  roles: ['EDITOR'],
  fields: { handle: z.string().nullable().default(null) },
  access: { update: (user, other) => user.role === 'EDITOR' || user.handle === other.handle },
})

declare module 'fastify-duet' {
  interface Register {
    user: typeof Member
  }
}

const app = await buildApp()
const notes = app.service(Note)
const ctx = app.systemCtx()
const tooLong = defineError({
  code: 'TOO_LONG',
  status: 400,
  message: (error: { by: number }) => `${error.by} over`,
})

export const compiles = [
  notes
    .create(ctx, { text: 'a' })
    .map((note): [string, boolean, number] => [note.text, note.pinned, note.version]),
  notes.list(ctx, { filter: { pinned: true } }),
  notes.list(ctx, {
    filter: { tags: 'a', tags_in: ['b', null], id_in: [], createdAt_gt: '' },
    sort: '-text',
  }),
  notes.countBy(ctx, 'pinned').map((counts): boolean | undefined => counts[0]?.value),
  defineEntity({ name: 'A', fields, access: { read: () => [{ tags: 'a' }, { text_in: ['a'] }] } }),
  ctx.user.map((user): [string | null, boolean] => [user.handle, user.role === 'EDITOR']),
  defineEntity({
    name: 'A',
    fields,
    access: { read: (user) => Promise.resolve(user.role === 'EDITOR' || ok({ text: user.name })) },
  }),
  tooLong({ by: 1, cause: new Error() }).by satisfies number,
]

export const mustNot = [
  // @ts-expect-error a wrong field type
  notes.create(ctx, { text: 1 }),
  // @ts-expect-error a missing field
  notes.create(ctx, { pinned: true }),
  // @ts-expect-error null for a field that needs a value
  notes.update(ctx, 'id', { text: null }),
  // @ts-expect-error an unknown field in a filter
  notes.list(ctx, { filter: { txet: 'a' } }),
  // @ts-expect-error a field that is not a sort
  notes.list(ctx, { sort: 'pinned' }),
  // @ts-expect-error a negation of the wrong type
  notes.count(ctx, { filter: { pinned_ne: 'yes' } }),
  // @ts-expect-error one value where several are wanted
  notes.list(ctx, { filter: { pinned_in: true } }),
  // @ts-expect-error totals by a field that is not a filter
  notes.countBy(ctx, 'text'),
  // @ts-expect-error an unknown sort
  defineEntity({ name: 'A', fields, sorts: ['colour'] }),
  // @ts-expect-error an unknown filter
  defineEntity({ name: 'A', fields, filters: ['colour'] }),
  // @ts-expect-error an unknown hidden field
  defineEntity({ name: 'A', fields, hidden: ['colour'] }),
  // @ts-expect-error an unknown rule
  defineEntity({ name: 'A', fields, access: { read: 'everyone' } }),
  // @ts-expect-error an async rule that gives no verdict
  defineEntity({ name: 'A', fields, access: { update: () => Promise.resolve('yes') } }),
  // @ts-expect-error a looked-up condition on an unknown field
  defineEntity({ name: 'A', fields, access: { read: () => Promise.resolve(ok({ colour_in: ['a'] })) } }),
  // @ts-expect-error a role that was not defined
  defineEntity({ name: 'A', fields, access: { update: (user) => user.role === 'KING' } }),
  // @ts-expect-error a user's field of the wrong type
  ctx.user.map((user): number => user.handle),
  // @ts-expect-error the password is not in ctx.user
  ctx.user.map((user): unknown => user.password),
  // @ts-expect-error totals of what is no filter
  defineEntity({ name: 'A', fields, filters: ['pinned'], totals: ['text'] }),
  // @ts-expect-error a computed value of the wrong type
  defineEntity({ name: 'A', fields, computed: { size: { type: z.int(), get: (note) => note.text } } }),
  // @ts-expect-error an error without its fields
  tooLong(),
  // @ts-expect-error an override that returns a bare value
  resource(Note, { operations: () => ({ get: () => 'note' }) }),
]

// @ts-expect-error a field that the record lacks
export type Colour = RecordOf<typeof Note>['colour']

// @ts-expect-error a handler that returns a bare value
app.rest({ method: 'GET', url: '/', returns: z.string(), handler: () => 'text' })
// @ts-expect-error a handler that returns the wrong type
app.rest({ method: 'GET', url: '/', returns: z.string(), handler: () => ok(1) })
// @ts-expect-error an error that defineError did not make
app.rest({ method: 'GET', url: '/', handler: () => err({ code: 'NOT_FOUND' }) })
// @ts-expect-error a resolver that returns a bare value
app.gql.query('a', { returns: z.string(), resolve: () => 'text' })
// @ts-expect-error a resolver that takes an argument for the wrong type
app.gql.query('a', { args: { n: z.int() }, returns: z.string(), resolve: (_root, { n }) => ok(n) })
// @ts-expect-error a listener that takes a created record for one with a past
app.onChange(Note, (_ctx, { before }) => ok(before.text))
// @ts-expect-error an appended row of the wrong type
app.appendOnChange(Note, Note, () => ({ text: 1 }))
// @ts-expect-error an appender that is async
app.appendOnChange(Note, Note, () => Promise.resolve({ text: 'a' }))
