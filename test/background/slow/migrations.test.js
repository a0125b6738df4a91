import t from 'tap'
import { onBothStores } from '../../support/releases.js'

const release = ({ z, given: number }) =>
  number === 1
    ? {
        name: 'Patron',
        fields: { euros: z.int(), since: z.date(), tier: z.enum(['old', 'new']) },
        history: true,
      }
    : {
        name: 'Customer',
        renamedFrom: 'Patron',
        fields: { cents: z.int(), since: z.date(), tier: z.enum(['new']), city: z.string().default('Rio') },
        migrations: [{ name: 'cents', up: ({ euros, ...rest }) => ({ ...rest, cents: euros * 100 }) }],
        history: true,
      }

onBothStores(t, 'old versions and deleted records follow a migration and a new name', async (t, store) => {
  const before = async ({ ctx, Patron }) => {
    const make = async (tier) => (await Patron.create(ctx, { euros: 1, since: new Date(0), tier })).value.id
    const [kept, gone] = [await make('old'), await make('new')]
    await Patron.update(ctx, kept, { euros: 2, tier: 'new' })
    await Patron.update(ctx, kept, { euros: 3 })
    await Patron.delete(ctx, gone)
  }
  const after = async ({ send, all }) => {
    const path = `/api/customers/${(await all('Customer'))[0].id}`
    const [gone] = (await send('GET', '/api/customers/deleted')).body
    return {
      history: (await send('GET', `${path}/history`)).body.map(({ changes }) => changes),
      unfit: (await send('POST', `${path}/restore`, { version: 1 })).body,
      earlier: (await send('POST', `${path}/restore`, { version: 2 })).body,
      back: (await send('POST', `/api/customers/${gone.id}/restore`)).body,
    }
  }
  await store.start(release, before, { given: 1 })
  t.match((await store.start(release, after, { given: 2 })).value, {
    history: [
      { cents: { from: 200, to: 300 } },
      { cents: { from: 100, to: 200 }, tier: { from: 'old', to: 'new' } },
      { cents: { to: 100 }, city: { to: 'Rio' } },
    ],
    unfit: { code: 'CONFLICT', details: { fields: ['tier'] } },
    earlier: { cents: 200, version: 5 },
    back: { cents: 100, city: 'Rio', since: '1970-01-01T00:00:00.000Z', version: 3 },
  })
})

onBothStores(t, 'a record from before has a history from its next change', async (t, store) => {
  const note = ({ z, given: history }) => ({ name: 'Note', fields: { n: z.int() }, history })
  await store.start(
    note,
    ({ ctx, Note }) => Note.create(ctx, { n: 1 }).andThen(({ id }) => Note.update(ctx, id, { n: 2 })),
    { given: false },
  )
  const work = async ({ send, all }) => {
    const path = `/api/notes/${(await all('Note'))[0].id}`
    const versions = async () => (await send('GET', `${path}/history`)).body.map(({ version }) => version)
    const atFirst = await versions()
    await send('PATCH', path, { n: 3 })
    return [atFirst, await versions(), (await send('POST', `${path}/restore`, { version: 2 })).body.n]
  }
  t.strictSame((await store.start(note, work, { given: true })).value, [[], [3], 2])
})
